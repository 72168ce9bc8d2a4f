import os
import socket

from bridge.network.multicast import Membership, Memberships


def test_groups_that_come_and_go_reuse_their_sockets(lan):
    def descriptors_after_each_round():
        memberships, counts, lasting = Memberships(), [], set()
        for turn in range(1, 11):
            passing = {Membership(socket.AF_INET, 1, 1000 + n) for n in range(25)}
            memberships.set(lasting | passing)
            memberships.set(lasting | {max(passing)})
            lasting.add(Membership(socket.AF_INET, 1, turn))
            memberships.set(lasting | {max(passing)})
            memberships.set(lasting)
            counts.append(len(os.listdir("/proc/self/fd")))
        memberships.set(set())
        return counts

    assert len(set(lan.pi.call(descriptors_after_each_round)[1:])) == 1
