#!/usr/bin/python3
"""An estimator of your own in the turbo loop: a matched filter after soft cancellation."""

from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers.operator import matched, residuals
from gnuradio.otfs.sim.sweep import Sweep


class Rake(otfs.Estimator):
    def estimate(self, frames, mean, variance):
        left = residuals(frames, frames.to_time(mean))  # y − H·mean
        symbols = mean + frames.to_grid(matched(frames, left))
        return symbols, frames.noise[:, None] + variance.mean(axis=1, keepdims=True)


if __name__ == "__main__":  # The block takes it too: otfs.turbo_equalizer(cfg, algorithm=Rake).
    settings = [{"ebn0_db": 6, "algorithm": algorithm} for algorithm in (Rake, "di-s-mmse")]
    for point in Sweep(settings, frames=100).run():
        print(point.settings["algorithm"], f"BER {point.rates()['ber']:.1e}")
