// Ranks interleave their blocks in one file, which even ranks reach by the first
// path and odd ranks by the second. In round R, word N is written as N + R.
#include <mpi.h>
#include <stdio.h>

enum { BLOCKS = 50, BLOCK = 1009, WORDS = BLOCKS * BLOCK };

static int ranks;
static unsigned words[WORDS];

static unsigned expected(int rank, int i, int round) {
	return (i / BLOCK * ranks + rank) * BLOCK + i % BLOCK + round;
}

static void view(MPI_File file, int rank, MPI_Datatype strided) {
	MPI_File_set_view(file, (MPI_Offset)rank * BLOCK * sizeof *words, MPI_UNSIGNED, strided, "native", MPI_INFO_NULL);
}

int main(int argc, char **argv) {
	int rank;
	MPI_Init(&argc, &argv);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	MPI_Comm_size(MPI_COMM_WORLD, &ranks);
	MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);

	MPI_Datatype strided;
	MPI_Type_vector(BLOCKS, BLOCK, ranks * BLOCK, MPI_UNSIGNED, &strided);
	MPI_Type_commit(&strided);

	// Every rank writes for the others, in several turns, so both mounts are used.
	MPI_Info hints;
	MPI_Info_create(&hints);
	MPI_Info_set(hints, "cb_config_list", "*:*");
	MPI_Info_set(hints, "cb_buffer_size", "100000");
	MPI_File file;
	MPI_File_open(MPI_COMM_WORLD, argv[1 + rank % 2], MPI_MODE_CREATE | MPI_MODE_RDWR, hints, &file);

	for (int round = 1; round <= 2; round++) {
		for (int i = 0; i < WORDS; i++)
			words[i] = expected(rank, i, round);
		view(file, rank, strided);
		if (round == 1)
			MPI_File_write_all(file, words, WORDS, MPI_UNSIGNED, MPI_STATUS_IGNORE);
		else // ROMIO reads, changes and writes back the whole span, under an fcntl lock
			MPI_File_write(file, words, WORDS, MPI_UNSIGNED, MPI_STATUS_IGNORE);
		MPI_File_sync(file);
		MPI_Barrier(MPI_COMM_WORLD);
		MPI_File_sync(file);

		int neighbour = (rank + 1) % ranks;
		view(file, neighbour, strided);
		MPI_File_read_all(file, words, WORDS, MPI_UNSIGNED, MPI_STATUS_IGNORE);
		for (int i = 0; i < WORDS; i++)
			if (words[i] != expected(neighbour, i, round)) {
				fprintf(stderr, "round %d: word %d of rank %d is %u\n", round, i, neighbour, words[i]);
				MPI_Abort(MPI_COMM_WORLD, 1);
			}
		MPI_Barrier(MPI_COMM_WORLD);
	}
	MPI_File_close(&file);
	return MPI_Finalize();
}
