"""The other end of each cable: spins, samples, a Prospa and an Opsens."""

from sequences import forwarding

forwarding.install()
