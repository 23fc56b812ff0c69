global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [streamldp.rules.yml]

scrape_configs:
  - job_name: streamldp
    # If the collector has an admin token:
    # authorization: {credentials_file: admin-token.txt}
    static_configs:
      - targets: ["127.0.0.1:8471"]
