/* Emulating a chunk, and following a recorded one. */
#include "engine.h"

/* Below this, setting a short cut up costs more than it saves. */
#define SHORT_CUT_SLOTS 256u

static uint32_t misheard(station *s, uint32_t count) {
  uint32_t draw = mm_draws_next(&s->mishearing) >> 1;
  if (s->node.sent) return count;
  const mm_table *table = &s->table;
  uint32_t waiting = table->symbol_of[table->levels + MM_HEARD_SUCCESS];
  uint32_t truth = table->symbol_of[count < table->levels ? count : table->levels - 1];
  const uint32_t *row = s->confusion + (1 + truth) * waiting;
  uint32_t symbol = 0;
  for (uint32_t span = waiting; span > 1; span -= span / 2)
    symbol += draw >= row[symbol + span / 2 - 1] ? span / 2 : 0;
  return symbol == truth ? count : s->confusion[symbol];
}

static void run_slot(engine *e, const chunk *c, size_t t) {
  station *const stations = e->stations;
  const uint32_t nodes = e->nodes;
  uint32_t senders = 0;
  for (uint32_t first = 0; first < nodes; first += 8) {
    uint32_t bits = 0;
    for (uint32_t i = first; i < first + 8 && i < nodes; i++) {
      uint32_t sent = mm_node_decide(&stations[i].node);
      bits |= sent << i % 8;
      senders += sent;
    }
    c->sent[t * e->row_octets + first / 8] = (uint8_t)bits;
  }
  uint32_t count = channel_count(e, senders);
  c->outcome[t] = outcome_of(count);
  if (c->heard_columns == 1) c->heard[t] = (uint16_t)count;
  for (uint32_t i = 0; i < nodes; i++) {
    uint32_t heard = stations[i].confusion ? misheard(&stations[i], count) : count;
    if (c->heard_columns == nodes) c->heard[t * nodes + i] = (uint16_t)heard;
    mm_node_observe(&stations[i].node, heard);
  }
}

static void engine_run(engine *e, const chunk *c) {
  for (size_t t = 0; t < c->slots; t++) {
    if (t == 1 && c->slots >= SHORT_CUT_SLOTS && is_one_slot(e) && run_vectorised(e, c)) return;
    run_slot(e, c, t);
  }
}

/* Whether `symbol` leads to one state from all of them. */
static bool resets(const mm_table *table, uint32_t symbol) {
  for (uint32_t state = 1; state < table->entries; state++)
    if (table->transitions[state * table->symbols + symbol] != table->transitions[symbol]) return false;
  return true;
}

static void lose_track(station *s) {
  s->logged = 0;
  s->adrift = s->table.transitions != NULL;
}

/* Feeds the nodes a recorded chunk. Where a node's entry is known, its action is added to `counts`
 * ([node][entry][sent], if not null), and with `check` compared with its own decision.
 * Returns slot * nodes + node of the first difference, or -1; `known` gains the decisions gone through. */
static int64_t engine_follow(engine *e, const chunk *c, uint64_t *counts, bool check, uint64_t *known) {
  const uint32_t nodes = e->nodes;
  uint64_t decisions = 0;
  for (size_t t = 0; t < c->slots; t++) {
    if (t == 1 && c->slots >= SHORT_CUT_SLOTS && counts && !check && !c->heard_columns && is_one_slot(e)) {
      count_one_slot(e, c, counts);
      decisions += (c->slots - 1) * nodes;
      break;
    }
    uint32_t heard = 0;
    if (c->heard_columns == 1) heard = c->heard[t];
    if (c->heard_columns == 0 && (heard = c->outcome[t]) == MM_HEARD_COLLISION) {
      heard = 0;
      for (uint32_t i = 0; i < nodes; i++) heard += has_sent(e, c, t, i);
    }
    size_t offset = 0;
    for (uint32_t i = 0; i < nodes; offset += e->stations[i++].table.entries) {
      station *s = &e->stations[i];
      if (c->heard_columns == nodes) heard = c->heard[t * nodes + i];
      bool sent = has_sent(e, c, t, i), decided = check && mm_node_decide(&s->node);
      if (heard != UNLOGGED && !s->adrift && s->logged >= s->table.memory) {
        if (check && decided != sent) return *known += decisions, (int64_t)(t * nodes + i);
        if (counts) counts[2 * (offset + s->node.entry) + sent]++;
        decisions++;
      }
      s->node.sent = sent;
      uint32_t symbol = heard >= MISSED ? mm_node_miss(&s->node) : mm_node_observe(&s->node, heard);
      s->logged += s->logged < MM_RING_SLOTS;
      if (heard == UNLOGGED)
        lose_track(s);
      else if (s->adrift && resets(&s->table, symbol))
        s->adrift = false;
    }
  }
  *known += decisions;
  return -1;
}
