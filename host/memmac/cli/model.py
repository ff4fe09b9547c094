"""`memmac model`."""

import math
from typing import TYPE_CHECKING, Any

import click

from . import options
from .output import print_json, print_table, print_text

if TYPE_CHECKING:
    from ..analytic import Prediction
    from ..network import Network


@click.command()
@click.argument("protocol")
@options.nodes
@options.node
@options.timing
@options.feedback_error
@options.loss
@click.option("--estimate", "may_estimate", is_flag=True, help="Emulate if the exact model is too large.")
@options.as_json
def command(may_estimate: bool, as_json: bool, **given: Any) -> None:
    """Compute a network's exact throughput and delay.

    DCF has no exact model. It gets an emulated estimate, beside Bianchi's throughput.

    \b
    Examples:
      memmac model paper-optimal -n 5 --timing slotted
      memmac model aloha -n 10 --node 0=two-state --loss 0.05
    """
    from ..analytic import NoExactModel, bianchi_prediction, predict_network
    from ..experiment import Experiment

    network = Experiment(**options.given(given)).network()
    bianchi = bianchi_prediction(network)
    extras: dict[str, Any] = {"exact": True}
    try:
        prediction = predict_network(network)
    except NoExactModel as error:
        if not may_estimate and bianchi is None:
            raise NoExactModel(f"{error}; add --estimate for an emulated estimate") from None
        from ..analyzer import estimate

        estimated = estimate(network)
        prediction = estimated.prediction
        extras = {"exact": False, "throughput_error": estimated.throughput_error, "delay_error": estimated.delay_error}
    if bianchi is not None:
        extras["bianchi_throughput"] = bianchi.throughput
    if as_json:
        print_json(prediction.as_json() | extras)
    else:
        _print_prediction(network, prediction, extras)


def _print_prediction(network: "Network", prediction: "Prediction", extras: dict[str, Any]) -> None:
    def time(value: float) -> str:
        return f"{value:.7g}" if math.isfinite(value) else "infinite" if value > 0 else "unknown"

    def error(key: str) -> str:
        return f" ± {float(f'{extras[key]:.2g}'):g}" if extras.get(key) else ""

    unit = prediction.delay_unit.replace("us", "µs")
    print_text(f"{network.description}, {network.timing.profile} timing")
    print_text(f"method: {prediction.method}{'' if extras['exact'] else ' (± is one standard error)'}\n")
    rows = [("throughput", f"{prediction.throughput:.6g}{error('throughput_error')}")]
    if "bianchi_throughput" in extras:
        rows.append(("throughput by Bianchi's approximation", f"{extras['bianchi_throughput']:.6g}"))
    if unit != "slots":
        rows.append(("Mb/s", f"{prediction.throughput * network.timing.rate_mbps:.5g}"))
    rows += [
        (f"average delay, {unit}", time(prediction.delay) + error("delay_error")),
        (f"inter-packet time, {unit}", time(prediction.inter_packet_time)),
    ]
    kinds = zip(("idle", "success", "collision"), prediction.shares, strict=True)
    print_table(("figure", "value"), rows + [(f"{kind} share", f"{share:.6g}") for kind, share in kinds])

    if len(protocols := dict.fromkeys(network.protocols)) > 1:
        firsts = {protocol: prediction.nodes[network.protocols.index(protocol)] for protocol in protocols}
        print_text()
        print_table(
            ("protocol", "nodes", "throughput of each", f"delay, {unit}"),
            [
                (protocol.name, str(network.protocols.count(protocol)), f"{node.throughput:.6g}", time(node.delay))
                for protocol, node in firsts.items()
            ],
        )
    if extras["exact"] and math.isinf(prediction.delay):
        print_text("\nA node can starve, so the delay is infinite.")
    if prediction.by_chance:
        names = ", ".join(prediction.by_chance).replace("nodes", "each node's figures")
        print_text(f"\nRuns settle for good in different ways. These are means over runs: {names}.")
