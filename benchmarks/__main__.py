from . import environment

if __name__ == "__main__":
    environment.use_one_thread()
    environment.use_best_blas_kernels()

    from .command import main

    main()
