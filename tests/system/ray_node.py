"""Joins a Ray cluster on loopback as one more node: `python ray_node.py ADDRESS`.

`ray start --address` refuses to run under the settings that keep Ray on loopback.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

from vedette.runtime.ray.cluster import OBJECT_STORE_BYTES

if __name__ == "__main__":
    parameters = RayParams(
        gcs_address=sys.argv[1],
        node_ip_address="127.0.0.1",
        num_cpus=1,
        num_gpus=0,
        object_store_memory=OBJECT_STORE_BYTES,
        min_worker_port=0,
        max_worker_port=0,
        node_manager_port=0,
        dashboard_agent_listen_port=0,
        include_log_monitor=False,
    )
    node = Node(parameters, head=False, shutdown_at_exit=False, spawn_reaper=False)
    print("Ray runtime started", flush=True)
    signal.pause()
