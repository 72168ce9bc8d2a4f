"""What the page must say before it measures a pin, which is what `pixelbridge verify` prints."""

from ..patch.plan import Plan
from ..pi.host import Host
from ..setup.boot import boot_changes
from ..verify.jumper import jumper_steps
from ..verify.needs import sampler_boot_needs
from ..verify.subject import choose_chain, setup_faults
from .system_commands import VerifySteps


def verify_steps(plan: Plan, host: Host, chain: str | None) -> VerifySteps:
    """Return the steps for a chain, or raise `UserError` if it cannot be measured. It may block."""
    subject = choose_chain(plan, chain, host.board)
    problems = [str(fault) for fault in setup_faults(subject, host) if fault.fatal]
    changes = boot_changes(plan, host, sampler_boot_needs(plan, host)) if problems else None
    return {
        "chain": subject.chain.name,
        "steps": jumper_steps(subject.gpio),
        "problems": problems,
        "boot_changes": [*changes.diff(), *changes.costs] if changes and changes.files else [],
    }
