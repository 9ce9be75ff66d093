"""What responds to an event, where and when, and how strongly in each trial?"""

import atomdec as ad

# For your own: ad.read("oddball.set", event="target", tmin=-0.5, tmax=1.0), or MNE Epochs.
trials = ad.simulate.six_sources(n_trials=30).signals

result = ad.decompose(trials, n_components=12)
first = result.atoms[0]
print(result)
print(
    f"The clearest atom: {first['channel']}, {first['latency']:.2f} s, {first['frequency']:.0f} Hz"
)
print("Its first trials, in µV:", (1e6 * result.trials["amplitude"][0, :5]).round(1))

ad.report(result, "atoms.html", data=trials, overwrite=True)
