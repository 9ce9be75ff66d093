"""Which rhythms come and go in a recording, and when do they occur in another?"""

import atomdec as ad

# For your own: ad.read("rest.edf") and ad.read("task.edf"), or MNE Raw objects.
scene = ad.simulate.rest_and_task(duration=30)
model = ad.spectral_atoms([scene.rest, scene.task], rank=3)
print(model)
ad.plot(model).savefig("parafac.pdf")

new = ad.simulate.rest_and_task(duration=30, random_state=1).task
found = model.screen(new)
print(found)

theta = abs(model.atoms["frequency"] - 6).argmin()
onsets = ad.to_mne(found, atoms=theta).onset
print(f"Theta at {model.atoms['channel'][theta]} has bursts at {onsets.round(1)} s")
