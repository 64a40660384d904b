# Alert rules for Prometheus. "promtool test rules alerts_test.yml" tests them.
groups:
  - name: surrogate
    rules:
      - alert: SurrogateControllerDown
        expr: >-
          (up{job="surrogate-controller"} == 0 unless on () surrogate_controller_active == 1)
          or absent(up{job="surrogate-controller"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'The controller does not answer, so nothing can be purged or changed.'

      - alert: SurrogateNoActiveController
        expr: max(surrogate_controller_active) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'All controllers stand by, so nothing can be purged or changed. See their database.'

      - alert: SurrogateControllerCannotWrite
        expr: increase(surrogate_controller_write_failures_total[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The controller cannot write its database. See its disk.'

      - alert: SurrogateDown
        expr: surrogate_controller_surrogate_state{state="down"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Surrogate {{ $labels.surrogate }} is down. Start it, or remove it if it is gone.'

      - alert: SurrogateFleetHalfDown
        expr: >-
          avg without (surrogate, state) (surrogate_controller_surrogate_state{state="down"}) >= 0.5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Half of the surrogates or more are down, or the controller is cut off from them.'

      - alert: SurrogateCutOff
        expr: surrogated_controller_in_touch == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} serves, but does not hear of purges.'

      - alert: SurrogatePurgeStuck
        expr: >-
          surrogate_controller_surrogate_purge_lag_seconds > 60
          unless on (surrogate) surrogate_controller_surrogate_state{state="down"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Surrogate {{ $labels.surrogate }} runs, but has not confirmed a purge.'

      - alert: SurrogateOriginFailing
        expr: >-
          rate(surrogate_controller_site_origin_failures_total[5m])
          / rate(surrogate_controller_site_origin_requests_total[5m]) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The origin of site {{ $labels.site }} fails over 5% of its requests.'

      - alert: SurrogateServerErrors
        expr: >-
          sum by (instance) (rate(surrogated_statuses_total{class="5xx"}[5m]))
          / sum by (instance) (rate(surrogated_statuses_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Over 5% of the replies of {{ $labels.instance }} are 5xx.'

      - alert: SurrogateSiteErrors
        expr: >-
          sum by (site) (rate(surrogate_controller_site_statuses_total{class="5xx"}[5m]))
          / sum by (site) (rate(surrogate_controller_site_statuses_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Over 5% of the replies of site {{ $labels.site }} are 5xx. See surrogatectl logs.'

      - alert: SurrogateSlowHits
        expr: >-
          histogram_quantile(0.99, sum by (instance, le) (
          rate(surrogated_first_byte_duration_seconds_bucket{source=~"static|dynamic"}[5m]))) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'One hit in 100 on {{ $labels.instance }} waits over 100 ms. See its disk.'

      - alert: SurrogateDiskFailing
        expr: increase(surrogated_write_failures_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot write objects, so they pass uncached.'

      - alert: SurrogateOverloaded
        expr: surrogated_load_ratio > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A worker of {{ $labels.instance }} is at its limit of CPU or connections.'

      - alert: SurrogatePushesFailing
        expr: surrogate_controller_push_failed_objects > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Some pushes fail. "surrogatectl placements show" says why.'

      - alert: SurrogateClockSkew
        expr: abs(surrogate_controller_surrogate_clock_skew_seconds) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The clock of surrogate {{ $labels.surrogate }} is off by more than 5 s.'

      # An authority may issue for a few days only, so sites with ACME have the next rule instead.
      - alert: SurrogateCertificateExpiring
        expr: >-
          surrogate_controller_site_certificate_expiry_timestamp_seconds - time() < 14 * 86400
          unless on (site) surrogate_controller_acme_host_failing
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The certificate of site {{ $labels.site }} has less than 14 days left.'

      - alert: SurrogateCertificateNotObtained
        expr: >-
          max without (cause) (surrogate_controller_acme_host_failing or surrogated_acme_host_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Host {{ $labels.host }} of site {{ $labels.site }} cannot get or renew its certificate.
          description: >-
            {{ range printf "{__name__=~'surrogate.*_acme_host_failing',host='%s'} == 1" $labels.host | query }}
            {{- $cause := .Labels.cause }}
            {{- if eq $cause "no_address" "elsewhere" }}Its DNS does not point here yet. Change its DNS record.
            {{- else if eq $cause "unreachable" }}The authority cannot connect to it. Check its DNS record, and open port 80.
            {{- else if eq $cause "delegation" }}The authority does not find the DNS challenge. Check the CNAME at _acme-challenge, and the NS records of the CDN's zone.
            {{- else if eq $cause "caa" }}Its CAA records forbid this authority. Change them.
            {{- else if eq $cause "rejected" }}The authority refuses the name. Take it out of the site.
            {{- else if eq $cause "rate_limit" }}A rate limit of the authority is reached. Wait, or have it raised.
            {{- else if eq $cause "authority" }}The authority fails or cannot be reached. Check the network and its status page.
            {{- else if eq $cause "overdue" }}Its renewal is overdue, although no order has failed. See the log.
            {{- else }}A setting or a surrogate is in the way.{{ end }}
            {{ end }}For more, run "surrogatectl acme status {{ $labels.site }}", or see /acme on a lone surrogate's admin port.

      - alert: SurrogateDiskShort
        expr: surrogate_controller_problem{kind=~"disk_space|controller_disk"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The disk of {{ or $labels.subject "the controller" }} lacks room. Free some space.'

      # Every problem of "surrogatectl status" that has no rule of its own, new kinds included.
      - alert: SurrogateProblem
        expr: >-
          surrogate_controller_problem{kind!~"controller_write|down|purge|origin_failures|overload|pushes|clock|certificate_expiry|acme|acme_host|disk_space|write_failure"} == 1
          unless surrogate_controller_problem{kind="controller_disk"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.subject "The fleet" }} has a problem of the kind {{ $labels.kind }}. "surrogatectl status" says what to do.'
