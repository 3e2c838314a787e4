"""Published constants and brute-force calculations, to set the model against. Nothing here imports radioeff."""

import functools

import numpy as np
from scipy import constants
from scipy.integrate import cumulative_trapezoid, trapezoid

EARTH_M = 6.371e6  # the mean radius

# CORSIKA's models 1, 17 and 33, as radiotools lists them: layer ends in km, a and b in g/cm², and c in cm.
CORSIKA = {
    "linsley": (
        [4, 10, 40],
        [-186.555305, -94.919, 0.61289, 0],
        [1222.6562, 1144.9069, 1305.5948, 540.1778],
        [994186.38, 878153.55, 636143.04, 772170.16],
    ),
    "keilhauer": (
        [7, 11.4, 37],
        [-149.801663, -57.932486, 0.63631894, 4.35453690e-4],
        [1183.6071, 1143.0425, 1322.9748, 655.67307],
        [954248.34, 800005.34, 629568.93, 737521.77],
    ),
    "south-pole-april": (
        [7.6, 22, 40.4],
        [-69.7259, -2.79781, 0.262692, -8.41695e-5],
        [1111.70, 1128.64, 1413.98, 587.688],
        [766099, 641716, 588082, 693300],
    ),
}

# The table of docs/emission.md. These are fitted, so a new fit changes them there and here.
EMISSION = {
    "scale": 1.0,
    "xmax_slope": 0.01575,
    "drift": 0.006956,
    "saturation": 1.108,
    "excess": 0.06528,
    "excess_power": 1.269,
    "excess_size": 1.56,
    "thickness_m": 0.7609,
    "bending_m": 0.1828,
    "width_m": 12.21,
    "falloff": 1.338,
    "refractivity": 0.0003137,
    "lead_g_cm2": 43.98,
    "excess_lead_g_cm2": 67.01,
    "lead_slope": 0.07392,
    "width_power": 0.4129,
}


def air(height_m, name="linsley"):
    """The vertical depth in g/cm² and the density in kg/m³."""
    ends_km, *layers = CORSIKA[name]
    a, b, c_cm = np.array(layers)[:, np.digitize(height_m / 1e3, ends_km)]
    fall = np.exp(-100 * height_m / c_cm)
    return a + b * fall, 1e3 * b / c_cm * fall


def height_on_axis_m(ground_m, zenith_deg, distance_m):
    zenith = np.radians(zenith_deg)
    return np.hypot(distance_m * np.sin(zenith), EARTH_M + ground_m + distance_m * np.cos(zenith)) - EARTH_M


@functools.cache
def slant_table(ground_m, zenith_deg):
    """Distances up the axis in m, and the slant depth at each, by summing the density."""
    distance_m = np.geomspace(100, 1.5e6, 40_001) - 100
    below = cumulative_trapezoid(air(height_on_axis_m(ground_m, zenith_deg, distance_m))[1], distance_m, initial=0)
    return distance_m, (below[-1] - below) / 10


@functools.cache
def emission_spectra(ground_m, zenith_deg, xmax_g_cm2, field_ut, r_m, z_m, up_m, frequencies_mhz):
    """G and Q of docs/emission.md at 1 EeV, in µV/m per MHz, for an antenna `up_m` above the ground."""
    fit = EMISSION
    s, depth = (values[:36_000:6] for values in slant_table(ground_m, zenith_deg))
    in_air = depth > 0.01  # the front's width has no bound in a vacuum, where nothing radiates
    s, depth = s[in_air], depth[in_air]
    height_m = height_on_axis_m(ground_m, zenith_deg, s)
    density = air(height_m)[1]

    # Gaisser-Hillas in the form of Andringa et al. (2011), with a length L and an asymmetry R.
    def profile(lead_g_cm2, length=225, asymmetry=0.25):
        x = depth - xmax_g_cm2 + lead_g_cm2 + fit["lead_slope"] * (xmax_g_cm2 - 700)
        return np.maximum(1 + asymmetry * x / length, 0) ** asymmetry**-2 * np.exp(-x / (length * asymmetry))

    particles = 1e18 / 1.6e9 * (1 - np.exp(-((s / 30) ** 2)))  # at the maximum, one particle for each 1.6 GeV
    particles *= np.exp(fit["xmax_slope"] * (xmax_g_cm2 - 700) / 100)
    particles *= depth < xmax_g_cm2 + 1000  # where the model ends its axis; the rest adds 0.2 % to Q at 78°

    width_m = fit["width_m"] * (0.74 / density) ** fit["width_power"]
    ray_m = np.sqrt(r_m**2 + width_m**2 + (s - z_m) ** 2)
    share = np.linspace(0, 1, 101)[:, None]
    sag_m = share * (1 - share) * (ray_m**2 - (height_m - ground_m - up_m) ** 2) / (2 * EARTH_M)
    along_ray = air((1 - share) * (ground_m + up_m) + share * height_m - sag_m)[1]
    delay_m = ray_m - (s - z_m) + fit["refractivity"] * ray_m * trapezoid(along_ray, share, axis=0) / air(0.0)[1]

    bend, sin_view = field_ut / 50 * 0.185 / density, r_m / ray_m
    front_m = fit["thickness_m"] + fit["bending_m"] * bend**2 + width_m * sin_view
    drift = fit["drift"] * field_ut / 50 / np.sqrt(1 + (fit["saturation"] * bend) ** 2)
    drift *= profile(fit["lead_g_cm2"])
    excess = fit["excess"] * (density / 0.74) ** fit["excess_power"]
    excess *= profile(fit["lead_g_cm2"] + fit["excess_lead_g_cm2"])

    omega = 2e6 * np.pi * np.array(frequencies_mhz)[:, None]
    k = omega / constants.c
    wave = 1e12 * constants.mu_0 / (4 * np.pi) * constants.e * omega * particles * np.exp(1j * k * delay_m) / ray_m
    return (
        trapezoid(wave * drift * (1 - 1j * k * front_m) ** -fit["falloff"], s),
        trapezoid(wave * excess * sin_view * (1 - 1j * fit["excess_size"] * k * front_m) ** -fit["falloff"], s),
    )


def direction(zenith_deg, azimuth_deg):
    """The unit vector towards that point of the sky: east, north, up."""
    level = np.sin(np.radians(zenith_deg)) * np.exp(1j * np.radians(azimuth_deg))
    return np.array([level.real, level.imag, np.cos(np.radians(zenith_deg))])


def shower_axes(zenith_deg, azimuth_deg, field_ut):
    """The unit vectors along v×B and v×(v×B), and |v×B|."""
    travel = -direction(zenith_deg, azimuth_deg)
    cross = np.cross(travel, field_ut)
    size = np.linalg.norm(cross)
    return cross / size, np.cross(travel, cross / size), size


def envelope(spectra, frequencies_mhz, samples):
    """|2 ∫ E(f) exp(−2πi f t) df| at even times over one period, by a direct sum."""
    step_mhz = frequencies_mhz[1] - frequencies_mhz[0]
    times_us = np.arange(samples) / samples / step_mhz
    return abs(2 * step_mhz * spectra @ np.exp(-2j * np.pi * np.outer(frequencies_mhz, times_us)))
