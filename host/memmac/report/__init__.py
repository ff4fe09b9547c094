"""Reports: self-contained HTML pages with inline SVG. Import the modules that you need; they load matplotlib."""
