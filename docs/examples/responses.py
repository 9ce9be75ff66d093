"""What does an event do, where and when, and how strongly in each trial?"""

import atomdec as ad

# For your own: ad.read("oddball.set", event="target", tmin=-0.5, tmax=1.0), or MNE Epochs.
trials = ad.simulate.six_sources(n_trials=30).signals

result = ad.response_atoms(trials)
row = result.atoms["kind"].tolist().index("evoked")
first = result.atoms[row]
print(result)
print(
    f"The clearest wave: {1e6 * first['peak_amplitude']:+.1f} µV at {first['channel']}, "
    f"{1e3 * first['peak_latency']:.0f} ms"
)
print("Its first trials, in µV:", (1e6 * result.trials["amplitude"][row, :5]).round(1))

ad.report(result, "responses.html", overwrite=True)
