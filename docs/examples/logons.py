"""Which few time-frequency features describe many waveforms?"""

import atomdec as ad

# For your own: {path: ad.read(path) for path in files}, with a subject's averages in each.
waveforms = ad.simulate.three_logons(n_trials=10).signals

tfd = ad.cohen_tfd(waveforms, fmax=40, analytic=True)
logons = ad.pca_gabor(tfd, n_components=3)
for logon in logons.atoms:
    print(f"A logon at {logon['latency']:.1f} s and {logon['frequency']:.0f} Hz")
print("Scores, as (trials, channels, logons):", logons.scores.shape)

ad.plot(logons).savefig("logons.pdf")
