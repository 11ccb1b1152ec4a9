"""One spelling for the transmitters, sides and classes that each data set spells its own way."""

from collections.abc import Mapping

UNKNOWN = "unknown"
FAST_TRANSMITTERS = ("acetylcholine", "glutamate", "GABA")
PLASTICITY_TAGS = ("static", "stp", "ltp", "ltd", "pending")
TEXT_ATTRIBUTES = (
    "cell_class",
    "cell_type",
    "transmitter",
    "region",
    "side",
    "sensory_label",
    "motor_label",
    "morphology_hash",
    "provenance",
)


def _spellings(**others: str) -> dict[str, str]:
    return {word: name for name, words in others.items() for word in (name.lower(), *words.split())}


SPELLINGS: Mapping[str, Mapping[str, str]] = {
    "transmitter": _spellings(
        acetylcholine="ach cholinergic",
        glutamate="glu glut glutamatergic",
        GABA="gabaergic",
        dopamine="da dop dopaminergic",
        serotonin="ser 5ht 5_ht serotonergic",
        octopamine="oct oa octopaminergic",
        tyramine="tyr",
        histamine="his hist",
        norepinephrine="ne noradrenaline",
        glycine="gly",
        peptide="neuropeptide peptidergic",
        unknown="unk unclear uncertain neither na nan none null ?",
    ),
    "side": _spellings(left="l lhs", right="r rhs", midline="m c center centre middle unpaired"),
    "cell_class": _spellings(
        sensory="sensory_neuron sensory_ascending sensory_descending cb_sensory vnc_sensory "
        "ol_sensory",
        interneuron="inter central optic visual_projection visual_centrifugal intrinsic_neuron "
        "cb_intrinsic vnc_intrinsic ol_intrinsic",
        motor="motor_neuron motorneuron motoneuron cb_motor vnc_motor",
        ascending="ascending_neuron",
        descending="descending_neuron",
    ),
}


def standard(attribute: str, value: str) -> str:
    """The standard spelling of a value. One that has none stays as it is."""
    key = value.strip().lower().replace(" ", "_").replace("-", "_")
    if attribute == "transmitter" and not key:
        return UNKNOWN
    return SPELLINGS.get(attribute, {}).get(key, value.strip())


def blank(attribute: str) -> str:
    """What stands in a text attribute where nothing is known."""
    return standard(attribute, "")
