apiVersion: 1
providers:
  - name: rsbandit
    type: file
    options: {path: /etc/grafana/dashboards}
