"""The networks of `examples/`, written for Brian2. Units are those of the examples.

Each function gives a network and a monitor of its spikes. Brian2 counts the step of a spike as
refractory, so its refractory periods are one step longer here.
"""

import brian2 as b2
import numpy as np
from brian2 import Hz, ms
from peers.brian2_models import TRAUB_MILES, hodgkin_huxley


def monitored(cells, *parts):
    monitor = b2.SpikeMonitor(cells)
    return b2.Network(cells, monitor, *parts), monitor


def joined(pre, post, on_pre, delay=None, **rule):
    link = b2.Synapses(pre, post, on_pre=on_pre, delay=delay)
    link.connect(**rule)
    return link


def before_threshold(link):
    """Voltage jumps arrive as in Vessel: in the next step, before the threshold is tested."""
    link.pre.when = "after_groups"
    return link


def not_negative(target, name, mean, sd, condition="< 0"):
    """Normal values, of which those that meet the condition are drawn again."""
    setattr(target, name, f"{mean} + {sd}*randn()")
    for _ in range(3):
        getattr(target, name)[f"{name} {condition}"] = f"{mean} + {sd}*randn()"
    getattr(target, name)[f"{name} {condition}"] = mean


def brette_2007():
    cells = hodgkin_huxley(TRAUB_MILES, "exponential_euler", -20, 4000)
    cells.v = "-65 + 5*randn()"
    for gate in "mhn":
        setattr(cells, gate, f"a_{gate}/(a_{gate} + b_{gate})")
    not_negative(cells, "exc", 0.2, 0.075)
    not_negative(cells, "inh", 1.0, 0.6)
    exc = joined(cells[:3200], cells, "exc += 0.03", 0.1 * ms, p=0.02)
    return monitored(cells, exc, joined(cells[3200:], cells, "inh += 0.335", 0.1 * ms, p=0.02))


def wang_2002(coherence, onset, offset):
    """All neurons of a pool get the same recurrent input, so it is summed once for each pool."""
    cells = b2.NeuronGroup(
        2000,
        """
        dv/dt = (g_leak*(-70 - v) - excitation*v + gaba*(-70 - v))/c_m/ms : 1 (unless refractory)
        excitation = external + ampa + nmda/(1 + exp(-0.062*v)/3.57) : 1
        dexternal/dt = -external/(2*ms) : 1
        dx/dt = -x/(2*ms) : 1
        ds/dt = -s/(100*ms) + 0.5*x*(1 - s)/ms : 1
        ampa : 1 (linked)
        gaba : 1 (linked)
        nmda : 1 (linked)
        c_m : 1 (constant)
        g_leak : 1 (constant)
        pause : second (constant)
        """,
        "euler",
        threshold="v >= -50",
        reset="v = -55",
        refractory="pause",
    )
    pool = np.repeat(range(4), [240, 240, 1120, 400])
    cells.v = -52
    cells.c_m, cells.g_leak, pause = np.where(pool < 3, [[500], [25], [2.1]], [[200], [20], [1.1]])
    cells.pause = pause * ms
    exc, inh, a, b = cells[:1600], cells[1600:], cells[:240], cells[240:480]
    decays = "dampa/dt = -ampa/(2*ms) : 1\ndgaba/dt = -gaba/(5*ms) : 1\nnmda : 1"
    pools, totals = b2.NeuronGroup(4, decays, "euler"), b2.NeuronGroup(3, "total : 1", order=-1)
    pools.state_updater.order = 1  # so that the cells read the values at the start of the step
    for name in ("ampa", "gaba", "nmda"):
        setattr(cells, name, b2.linked_var(pools, name, index=pool))
    weak = 1 - 0.15 * 0.7 / 0.85
    relative = np.array([[1.7, weak, 1, 1], [weak, 1.7, 1, 1], [weak, weak, 1, 1]])
    parts = [pools, totals, joined(exc, exc, "x += 1", 0.5 * ms, j="i")]
    parts.append(b2.Synapses(exc, totals, "total_post = s_pre : 1 (summed)"))
    parts[-1].connect(i=np.arange(1600), j=pool[:1600])
    for source, model, on_pre, weights in (
        (exc, "", "ampa += w", relative[pool[:1600]] * [0.05, 0.05, 0.05, 0.04]),
        (inh, "", "gaba += w", np.tile([1.3, 1.3, 1.3, 1.0], (400, 1))),
        (totals, "nmda_post = w*total_pre : 1 (summed)", None, relative * [*[0.165] * 3, 0.13]),
    ):
        delay = 0.5 * ms if on_pre else None
        parts.append(b2.Synapses(source, pools, f"w : 1\n{model}", on_pre=on_pre, delay=delay))
        parts[-1].connect()
        parts[-1].w = weights.ravel()
    parts += [
        b2.PoissonInput(x, "external", 1000, 2.4 * Hz, g) for x, g in ((exc, 2.1), (inh, 1.62))
    ]
    for target, sign in ((a, 1), (b, -1)):
        source = b2.NeuronGroup(240, "rate : Hz (shared)", threshold="rand() < rate*dt")
        is_on = f"int(t > {onset - 1}*ms and t < {offset - 1}*ms)"
        mean = 40 * (1 + sign * coherence / 100)
        source.run_regularly(f"rate = {is_on}*({mean} + 4*randn())*Hz", dt=50 * ms)
        parts += [source, joined(source, target, "external += 2.1", j="i")]
    return monitored(cells, *parts)


def wang_buzsaki_1996():
    b2.defaultclock.dt = 0.05 * ms
    cells = b2.NeuronGroup(
        100,
        """
        dv/dt = (35*m**3*h*(55 - v) + 9*n**4*(-90 - v) + 0.1*(-65 - v) + 1 + g*(-75 - v))/ms : 1
        dh/dt = 5*(a_h*(1 - h) - b_h*h)/ms : 1
        dn/dt = 5*(a_n*(1 - n) - b_n*n)/ms : 1
        ds/dt = (12*(1 - s)/(1 + exp(-v/2)) - 0.1*s)/ms : 1
        m = a_m/(a_m + 4*exp(-(v + 60)/18)) : 1
        a_m = 0.1*(v + 35)/(1 - exp(-0.1*(v + 35))) : 1
        a_h = 0.07*exp(-(v + 58)/20) : 1
        b_h = 1/(1 + exp(-0.1*(v + 28))) : 1
        a_n = 0.01*(v + 34)/(1 - exp(-0.1*(v + 34))) : 1
        b_n = 0.125*exp(-(v + 44)/80) : 1
        g : 1
        """,
        "rk4",
        threshold="v > 0",
        refractory="v > 0",
    )
    cells.v = np.random.default_rng(0).uniform(-70, -50, 100)
    cells.h, cells.n = "a_h/(a_h + b_h)", "a_n/(a_n + b_n)"
    link = b2.Synapses(cells, cells, "g_post = 0.001*s_pre : 1 (summed)")
    link.connect()
    return monitored(cells, link)


def ostojic_2009(sigma, size):
    equation = (
        f"dv/dt = (12 - v + 0.4*mean)/(12*ms) + {sigma}*xi/sqrt(12*ms) : 1\nmean : 1 (linked)"
    )
    cells = b2.NeuronGroup(size, equation, "euler", threshold="v >= 20", reset="v = 10")
    cells.v = "10 + 10*rand()"
    centre = b2.NeuronGroup(1, "mean : 1")
    cells.mean = b2.linked_var(centre, "mean")
    total = b2.Synapses(cells, centre, f"mean_post = v_pre/{size} : 1 (summed)")
    total.connect()
    return monitored(
        cells, centre, total, before_threshold(joined(cells, cells, f"v += {5 / size}"))
    )


def wrapped_gaussian(x, sd):
    terms = " + ".join(f"exp(-({x} + {k})**2/{2 * sd**2})" for k in (-1, 0, 1))
    return f"({terms})/{sd * (2 * np.pi) ** 0.5}"


def rosenbaum_2014(size):
    half, root = size // 2, 200_000**0.5
    equations = "dv/dt = -v/(20*ms) + drive/ms : 1\ndrive : 1 (constant)\nx : 1 (constant)"
    cells = b2.NeuronGroup(size, equations, "euler", threshold="v >= 1", reset="v = 0")
    cells.run_regularly("v = clip(v, -1, inf)", when="before_thresholds")
    cells.v, cells.x = "rand()", f"(i % {half})/{half}"
    profile = f"(0.75 + 0.25*{wrapped_gaussian('x - 0.5', 0.2)})"
    cells.drive = f"{root}*(3e-4 + 1e-4*int(i < {half}))*{profile}"
    link = before_threshold(b2.Synapses(cells, cells, "w : 1", on_pre="v += w"))
    link.connect(p=f"0.02*{wrapped_gaussian('x_pre - x_post', 0.1)}")
    link.w = f"(int(i < {half})*(0.5 + 0.2*int(j >= {half})) - int(i >= {half}))*{root / size}"
    return monitored(cells, link)


def platkiewicz_2011():
    equations = """
    dv/dt = (-70 - v + 15 + noise)/(5*ms) : 1 (unless refractory)
    dtheta/dt = (5/6*clip(v + 63, 0, inf) - theta)/(5*ms) : 1
    noise : 1
    """
    options = {"threshold": "v >= -55 + theta", "reset": "v = -70", "refractory": 5.1 * ms}
    cells = b2.NeuronGroup(200, equations, "rk2", **options)
    cells.v, cells.noise = -70, "6*sqrt(2)*randn()"
    # With xi in the equations, Brian2 would integrate v and theta by Euler's method.
    cells.run_regularly("noise = noise*exp(-0.02) + 6*sqrt(2*(1 - exp(-0.04)))*randn()")
    return monitored(cells)


def brody_2003():
    equations = """
    dv/dt = (10 - v + bias + 5*sin(2*pi*35*Hz*t) + noise)/(20*ms) : 1 (unless refractory)
    bias : 1 (constant)
    noise : 1
    """
    options = {"threshold": "v >= 20", "reset": "v = 0", "refractory": 2.1 * ms}
    cells = b2.NeuronGroup(1000, equations, "rk4", **options)
    cells.bias = np.linspace(14, 20, 1000)
    cells.run_regularly("noise = 20*randn()", dt=1 * ms)
    return monitored(cells)


def diesmann_1999(volley):
    equations = """
    dv/dt = (-70 - v + current)/(10*ms) : 1 (unless refractory)
    dcurrent/dt = (rise - current)/(0.33*ms) : 1
    drise/dt = -rise/(0.33*ms) : 1
    """
    options = {"threshold": "v >= -55", "reset": "v = -70", "refractory": 1.1 * ms}
    cells = b2.NeuronGroup(1000, equations, "exact", **options)
    cells.v = -70
    jump = 1.825 * np.e
    cells.run_regularly(f"rise += {jump}*(poisson(3.52) - poisson(3.0096))", when="synapses")
    packet = b2.SpikeGeneratorGroup(volley, range(volley), [99.9] * volley * ms)
    first = joined(packet, cells[:100], f"rise += {jump}", 1 * ms)
    chain = joined(cells, cells, f"rise += {jump}", 1 * ms, condition="j//100 == i//100 + 1")
    return monitored(cells, packet, first, chain)


def maass_2002(times):
    equations = """
    dv/dt = (13.5 - v + exc + inh)/(30*ms) : 1 (unless refractory)
    dexc/dt = -exc/(3*ms) : 1
    dinh/dt = -inh/(6*ms) : 1
    site : integer (constant)
    """
    pause = "(2.1 + int(i < 108))*ms"
    cells = b2.NeuronGroup(
        135, equations, "exact", threshold="v >= 15", reset="v = 13.5", refractory=pause
    )
    cells.v, cells.site = "13.5 + 1.5*rand()", np.random.default_rng(0).permutation(135)
    source = b2.SpikeGeneratorGroup(1, [0] * len(times), (np.array(times) - 0.1) * ms)
    kinds = {"e": cells[:108], "i": cells[108:]}
    parts = [
        joined(source, kinds[k], f"exc += {w}", 0.1 * ms, p=0.3) for k, w in (("e", 18), ("i", 9))
    ]
    squared = " + ".join(
        f"({axis.replace('site', 'site_pre')} - {axis.replace('site', 'site_post')})**2"
        for axis in ("site//9", "site//3 % 3", "site % 3")
    )
    for (pre, post), (peak, weight, use, recovery, facilitation, delay) in {
        "ee": (0.3, 30, 0.5, 1100, 50, 1.5),
        "ei": (0.2, 60, 0.05, 125, 1200, 0.8),
        "ie": (0.4, -19, 0.25, 700, 20, 0.8),
        "ii": (0.1, -19, 0.32, 144, 60, 0.8),
    }.items():
        model = """
        w : 1
        U : 1
        D : 1
        F : 1
        du/dt = -u/(F*ms) : 1 (event-driven)
        dx/dt = (1 - x)/(D*ms) : 1 (event-driven)
        """
        on_pre = f"u += U*(1 - u)\n{'exc' if pre == 'e' else 'inh'} += w*u*x\nx -= u*x"
        link = b2.Synapses(kinds[pre], kinds[post], model, on_pre=on_pre, delay=delay * ms)
        link.connect("site_pre != site_post", p=f"{peak}*exp(-({squared})/4)")
        link.w, link.x = f"{-weight}*log(1 - rand())", 1
        not_negative(link, "U", use, use / 2, "< 0 or U > 1")
        not_negative(link, "D", recovery, recovery / 2)
        not_negative(link, "F", facilitation, facilitation / 2)
        parts.append(link)
    return monitored(cells, source, *parts)
