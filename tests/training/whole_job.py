"""Train with workers that start in a given way, and signal every process of the job after two steps."""

import multiprocessing
import os
import signal
import sys
import time

if __name__ == "__main__":
    from lightning.pytorch import Callback

    from fairswae.cli import main

    class Everyone(Callback):
        def on_train_batch_start(self, trainer, *_):
            if trainer.global_step == 1:
                os.killpg(0, getattr(signal, sys.argv[2]))
                time.sleep(0.5)  # for a worker to die of it

    multiprocessing.set_start_method(sys.argv[1])
    sys.exit(main([*sys.argv[3:], "--trainer.callbacks+=__main__.Everyone"]))
