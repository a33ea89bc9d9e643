"""Prints the peer's median inference time on one thread: wall and processor milliseconds.

The peer is YOLO11n-seg at 640x512 in ONNX Runtime. docs/speed.md says how to export it.
"""

import statistics
import sys
import time

import numpy as np
import onnxruntime

WARM_UP_RUNS, RUNS = 3, 20


def main(model):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    picture = np.random.default_rng(0).random((1, 3, 512, 640), np.float32)
    feed = {session.get_inputs()[0].name: picture}
    times_s = []
    for _ in range(WARM_UP_RUNS + RUNS):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        session.run(None, feed)
        times_s.append((time.perf_counter() - wall_s, time.process_time() - cpu_s))
    print(*(1000 * statistics.median(each) for each in zip(*times_s[WARM_UP_RUNS:], strict=True)))


if __name__ == "__main__":
    main(sys.argv[1])
