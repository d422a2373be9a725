/* The mean wait of 50 customers at one server.
 *
 *     waiting_time SERVICE_RATE SEED N     prints N runs, one a line
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static uint64_t state;

/* Steele, Lea and Flood's SplitMix64. */
static double exponential(double rate) {
    uint64_t z = (state += 0x9e3779b97f4a7c15ULL);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    z ^= z >> 31;
    return -log1p(-ldexp((double)(z >> 11), -53)) / rate;
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: waiting_time SERVICE_RATE SEED N\n");
        return 2;
    }
    double service_rate = atof(argv[1]);
    state = strtoull(argv[2], NULL, 10);
    for (long run = atol(argv[3]); run > 0; run--) {
        double wait = 0, total = 0;
        for (int customer = 0; customer < 50; customer++) {
            total += wait;
            wait += exponential(service_rate);
            wait = fmax(0, wait - exponential(0.5));
        }
        printf("%.17g\n", total / 50);
    }
    return 0;
}
