"""Fixes that several faults share. Each names the page's way first, for someone with no shell."""

RUN_DOCTOR = "run the doctor, under Set up, Maintenance or as 'pixelbridge doctor'"
APPLY_BOOT = "press Apply and reboot on the page, or run 'sudo pixelbridge boot-config --apply'"
KERNEL_LOG = "the kernel's log says why: see the support file, or 'sudo dmesg'"
