"""One of each object that public names return, so that its attributes can be described."""

from release import formats

import vessel
from vessel import connectome

# Of internal classes that also hold the engines' working data, only these members are promised.
PROMISED = {
    "a built synapse group": ("pre", "post", "weight", "plasticity", "pairs", "__len__"),
    "a built group of hyperedges": ("pre", "post", "weight", "plasticity", "__len__"),
    "state.neurons['elif']": ("v", "tau", "v_threshold", "spike_history"),
    "state.synapses[group]": ("records", "dopamine"),
    "state.synapses[group].records": ("synapse",),
    "state.synapses[group].dopamine": ("level",),
    "connectome.gap_junctions": ("pre", "post", "contacts", "columns", "__len__"),
}


def _of_a_run(scratch):
    network = formats.every_part()
    simulation = vessel.Simulation(network, engine="host")
    streams = vessel.Streams(simulation)
    with vessel.Witness(simulation, scratch / "run") as witness:
        simulation.record("lif")
        simulation.reward(1.0)
        result = simulation.run(10)
    run, state = vessel.open_run(scratch / "run"), simulation.state
    spikes, synapses = result.spikes["lif"], state.synapses
    public = [network, simulation, streams, witness, run, result, spikes, result.voltages["lif"]]
    public += [streams.feedback(1.0), streams.spikes, network.populations["lif"].ids]
    internal = {
        "a built synapse group": network.synapses["stdp"],
        "a built group of hyperedges": network.synapses["hyperedges"],
        "an item of run.interventions()": next(run.interventions()),
        "state.synapses[group]": synapses["reward"],
        "state.synapses[group].records": synapses["reward"].records,
        "state.synapses[group].dopamine": synapses["reward"].dopamine,
    }
    for name in sorted(state.neurons.keys() - {"given", "poisson"}):  # sources show no variables
        internal[f"state.neurons[{name!r}]"] = state.neurons[name]
    for name in ("stdp", "reward", "depressing"):
        internal[f"state.synapses[{name!r}].records.synapse"] = synapses[name].records.synapse
    return public, internal


def _of_a_connectome():
    graph, spikes = formats.small_connectome(), formats.SPIKES
    library = connectome.EpisodeLibrary().add("all", spikes, 0, 40)
    return {
        "connectome.gap_junctions": graph.gap_junctions,
        "connectome.provenance[0]": graph.provenance[0],
        "min_cut(...)": connectome.min_cut(graph, ["A"], ["C"]),
        "region_graph(...)": connectome.region_graph(graph),
        "region_flux(...)": connectome.region_flux(graph, spikes, 0, 40),
        "steady_state(...)": connectome.steady_state(graph, 1.0),
        "library.retrieve(...)": library.retrieve(spikes, 0, 40),
    }


def _of_a_creature():
    scenario = vessel.load_scenario("forager")
    environment = vessel.WorldEnv(scenario.world)
    agent = vessel.Agent(scenario.creature, engine="host")
    move = next(agent.moves(scenario.world, 1))
    findings = vessel.Findings([0], {"learning": [1.0]}, {}, [], None)
    public = [agent, environment, vessel.GymAgent(scenario.creature, environment, engine="host")]
    return public, {
        "an item of agent.moves(...)": move,
        "move.place": move.place,
        "findings.score()": findings.score(),
    }


def examples(scratch):
    """Triples of a place (None if the class is public), an object, and its promised members."""
    (public, internal), (more_public, more_internal) = _of_a_run(scratch), _of_a_creature()
    internal |= more_internal | _of_a_connectome()
    return [
        *((None, each, None) for each in (*public, *more_public)),
        *((place, each, PROMISED.get(place)) for place, each in internal.items()),
    ]
