/* Takes some steps, and prints population,neuron_id,step for each spike. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "network.h"

/* Each population's name, and then the ids of its neurons, unless those are 0, 1, 2 and so on. */
static const char *const *const names[] = {
$names
};

static void print_spikes(void) {
    const unsigned long long step = vessel_steps();
    for (int p = 0; p < VESSEL_POPULATIONS; p++)
        for (int32_t i = vessel_next_spike(p, 0); i >= 0; i = vessel_next_spike(p, i + 1)) {
            if (names[p][1]) printf("%s,%s,%llu\n", names[p][0], names[p][i + 1], step);
            else printf("%s,%ld,%llu\n", names[p][0], (long)i, step);
        }
}

int main(int argc, char **argv) {
    const bool starts_a_run = $opening; /* If so, a spike at the starting time is printed too. */
    if (argc != 2 || !*argv[1] || strlen(argv[1]) > 18 || argv[1][strspn(argv[1], "0123456789")]) {
        fputs("error: give the number of steps, as in ./net 1000\n", stderr);
        return 2;
    }
    vessel_reset();
    if (starts_a_run) print_spikes();
    for (long long left = atoll(argv[1]); left > 0; left--) {
        if (!vessel_step()) {
            fprintf(stderr, "error: the state is not finite at step %llu; check the parameters "
                    "and inputs, or use a smaller dt\n", (unsigned long long)vessel_steps());
            return 1;
        }
        print_spikes();
    }
    return fflush(stdout) || ferror(stdout);
}
