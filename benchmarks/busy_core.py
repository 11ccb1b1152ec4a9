"""The host engine's threads while another process keeps one core busy."""

import subprocess
import sys
import time

import numpy as np

import vessel

DURATIONS = {"cuba_4k": 5000, "realtime_50k": 1500, "brunel_12k": 300, "fly_139k": 200}
THREADS = (1, 2, None)


def main() -> None:
    print("time against one thread, with one core busy: the median of 5, side by side")
    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        for name, duration in DURATIONS.items():
            network = vessel.load_experiment(name).network
            runs = [vessel.Simulation(network, engine="host", threads=count) for count in THREADS]
            seconds = np.zeros((6, len(runs)))
            for repeat, number in np.ndindex(seconds.shape):
                started = time.perf_counter()
                runs[number].advance(duration)
                seconds[repeat, number] = time.perf_counter() - started
            one, two, chosen = np.median(seconds[1:], axis=0)
            print(f"{name:13} two threads {two / one:.2f}   chosen by Vessel {chosen / one:.2f}")
    finally:
        busy.kill()
        busy.wait()


if __name__ == "__main__":
    main()
