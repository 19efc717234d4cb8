package mpi

import (
	"os"
	"strconv"
)

// launcher is what started this process, as far as the environment tells.
type launcher struct {
	name      string
	size      int      // of the job; zero if the launcher does not say
	libraries []string // that can talk to it, best first
}

// Launched reports whether this process is one rank of an MPI job: a launcher
// started it, or the program has initialized MPI itself.
func Launched() bool {
	if _, found := findLauncher(os.Getenv); found {
		return true
	}
	lib, err := bind(alreadyLoaded)
	return err == nil && lib.flag(lib.initialized) && !lib.flag(lib.finalized)
}

func findLauncher(getenv func(string) string) (_ launcher, found bool) {
	number := func(name string) int {
		n, _ := strconv.Atoi(getenv(name)) // zero if absent
		return n
	}
	openMPI, mpich := []string{"libmpi.so.40", "libmpi.so"}, []string{"libmpich.so.12", "libmpi.so.12", "libmpich.so"}
	tasks := number("SLURM_STEP_NUM_TASKS")
	switch {
	case getenv("OMPI_COMM_WORLD_SIZE") != "":
		return launcher{"Open MPI's mpirun", number("OMPI_COMM_WORLD_SIZE"), openMPI}, true
	case getenv("PMI_SIZE") != "" || getenv("PMI_PORT") != "":
		return launcher{"a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", number("PMI_SIZE"), mpich}, true
	case getenv("PMIX_RANK") != "":
		return launcher{"a PMIx launcher (such as srun --mpi=pmix)", tasks, append(openMPI, mpich...)}, true
	case tasks > 1:
		return launcher{"srun without MPI support", tasks, nil}, true
	}
	return launcher{}, false
}
