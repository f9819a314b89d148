from . import environment

if __name__ == "__main__":
    environment.use_one_thread()
    environment.choose_peer_kernels()

    from .command import main

    main()
