"""The plug-in under mpiexec. .ci/petsc sets up real PETSc and runs these tests."""
