"""Where in the head is a band's power, and is it phase-locked to the event?"""

import atomdec as ad

# For your own: ad.read("motor.edf", event="T1"), and an MNE Forward in place of the sphere.
scene = ad.simulate.two_dipoles(snr=1)
inverse = ad.inverse_operator(ad.sphere_head(scene.signals), method="sloreta")
power = ad.source_power(scene.signals, range(30, 52, 2), inverse, window=(0.1, 0.4))

for peak, true in zip(power.atoms[1:], scene.positions, strict=True):
    error = sum((power.points[peak["source"]] - true) ** 2) ** 0.5
    print(
        f"{peak['kind']} power peaks near {peak['channel']}, {1e3 * error:.0f} mm from its dipole"
    )

ad.plot(power).savefig("sources.pdf")
