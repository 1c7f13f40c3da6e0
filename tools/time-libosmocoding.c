/* Times libosmocore on the inputs that `ascibts bench --write-inputs DIR` wrote, as that command
 * times ascibts: the least of many runs over 128 inputs. Prints nanoseconds as a JSON object.
 * tools/compare-speed builds and runs it. */

#include <osmocom/coding/gsm0503_coding.h>
#include <osmocom/gsm/a5.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { COUNT = 128, RUNS = 200 };

static sbit_t xcch[COUNT][4 * 116], tch_fs[COUNT][8 * 116];
static uint8_t data[COUNT][33], decoded[33];
static ubit_t bits[8 * 116];

/* Error counts are not asked for, since they would cost a second encoding. */
static void encode_xcch(int n) { gsm0503_xcch_encode(bits, data[n]); }
static void encode_tch_fs(int n) { gsm0503_tch_fr_encode(bits, data[n], 33, 1); }
static void decode_xcch(int n) { gsm0503_xcch_decode(decoded, xcch[n], NULL, NULL); }
static void decode_tch_fs(int n) { gsm0503_tch_fr_decode(decoded, tch_fs[n], 1, 0, NULL, NULL); }
static void a5_1(int n) { osmo_a5(1, data[0], 20011 * n, bits, bits + 114); }
static void a5_3(int n) { osmo_a5(3, data[0], 20011 * n, bits, bits + 114); }

static double now(void)
{
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return 1e9 * time.tv_sec + time.tv_nsec;
}

static void report(const char *before, const char *key, void (*work)(int))
{
	double least = 1e18;
	for (int run = 0; run < RUNS; run++) {
		double start = now();
		for (int n = 0; n < COUNT; n++)
			work(n);
		double taken = now() - start;
		least = taken < least ? taken : least;
	}
	printf("%s\"%s\": %.0f", before, key, least / COUNT);
}

static void load(const char *folder, const char *name, void *buffer, size_t size)
{
	char path[4096];
	snprintf(path, sizeof path, "%s/%s", folder, name);
	FILE *file = fopen(path, "rb");
	if (!file || fread(buffer, size, 1, file) != 1) {
		fprintf(stderr, "cannot read %s\n", path);
		exit(2);
	}
	fclose(file);
}

int main(int argc, char **argv)
{
	const char *folder = argc > 1 ? argv[1] : ".";
	load(folder, "xcch.s8", xcch, sizeof xcch);
	load(folder, "tch-fs.s8", tch_fs, sizeof tch_fs);
	for (int n = 0; n < COUNT; n++)
		for (int octet = 0; octet < 33; octet++)
			data[n][octet] = rand();
	report("{", "encode_xcch", encode_xcch);
	report(", ", "encode_tch_fs", encode_tch_fs);
	report(", ", "decode_xcch", decode_xcch);
	report(", ", "decode_tch_fs", decode_tch_fs);
	report(", ", "a5_1", a5_1);
	report(", ", "a5_3", a5_3);
	puts("}");
}
