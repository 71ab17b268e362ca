workers: null # one per usable core
address: null # of a running scheduler, in place of local workers
timeout: 30 # seconds to wait for the scheduler, or for a worker
dashboard_port: null # of the local cluster, on loopback
tls: {} # ca_file, cert and key, for a tls:// address
