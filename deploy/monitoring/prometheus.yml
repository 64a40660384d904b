# A sample. The alerts and the Grafana dashboard rely on these two job names.
global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: surrogate-controller
    scheme: https
    # The controller's ca.pem, and a token from: surrogatectl tokens create prometheus --role read
    tls_config: {ca_file: surrogate-ca.pem, server_name: localhost}
    authorization: {credentials_file: surrogate.token}
    static_configs:
      - targets: ["controller.example.net:7480"]

  # Each one's --admin-listen, which has no authentication: keep it on a private network.
  - job_name: surrogated
    static_configs:
      - targets: ["10.0.0.11:9480", "10.0.0.12:9480"]
