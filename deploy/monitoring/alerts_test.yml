# Each fault begins in the 11th minute: its alert must be silent before, and fire after.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: up{job="surrogate-controller"}
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: SurrogateControllerDown, eval_time: 10m}
      - alertname: SurrogateControllerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: surrogate-controller, severity: critical}
            exp_annotations:
              summary: 'The controller does not answer, so nothing can be purged or changed.'

  - interval: 1m
    input_series:
      - series: up{job="surrogate-controller", instance="hub1"}
        values: 0x20
      - series: surrogate_controller_active{instance="hub2"}
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: SurrogateControllerDown, eval_time: 10m}
      - {alertname: SurrogateNoActiveController, eval_time: 10m}
      - alertname: SurrogateNoActiveController
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 'All controllers stand by, so nothing can be purged or changed. See their database.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_write_failures_total
        values: 0x10 1+1x10
    alert_rule_test:
      - {alertname: SurrogateControllerCannotWrite, eval_time: 10m}
      - alertname: SurrogateControllerCannotWrite
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 'The controller cannot write its database. See its disk.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_surrogate_state{surrogate="paris",state="down"}
        values: 0x10 1x10
      - series: surrogate_controller_surrogate_state{surrogate="tokyo",state="draining"}
        values: 1x20
    alert_rule_test:
      - {alertname: SurrogateDown, eval_time: 10m}
      - alertname: SurrogateDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {surrogate: paris, state: down, severity: warning}
            exp_annotations:
              summary: 'Surrogate paris is down. Start it, or remove it if it is gone.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_surrogate_state{surrogate="paris",state="down"}
        values: 1x20
      - series: surrogate_controller_surrogate_state{surrogate="tokyo",state="down"}
        values: 0x10 1x10
      - series: surrogate_controller_surrogate_state{surrogate="oslo",state="down"}
        values: 0x20
    alert_rule_test:
      - {alertname: SurrogateFleetHalfDown, eval_time: 10m}
      - alertname: SurrogateFleetHalfDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 'Half of the surrogates or more are down, or the controller is cut off from them.'

  - interval: 1m
    input_series:
      - series: surrogated_controller_in_touch{instance="paris"}
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: SurrogateCutOff, eval_time: 10m}
      - alertname: SurrogateCutOff
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: paris, severity: warning}
            exp_annotations:
              summary: 'paris serves, but does not hear of purges.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_surrogate_purge_lag_seconds{surrogate="paris"}
        values: 0x10 60+60x10
      - series: surrogate_controller_surrogate_purge_lag_seconds{surrogate="tokyo"}
        values: 600+60x20
      - series: surrogate_controller_surrogate_state{surrogate="tokyo",state="down"}
        values: 1x20
    alert_rule_test:
      - {alertname: SurrogatePurgeStuck, eval_time: 10m}
      - alertname: SurrogatePurgeStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {surrogate: paris, severity: warning}
            exp_annotations:
              summary: 'Surrogate paris runs, but has not confirmed a purge.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_site_origin_failures_total{site="shop"}
        values: 0+1x10 60+50x10
      - series: surrogate_controller_site_origin_requests_total{site="shop"}
        values: 0+100x21
    alert_rule_test:
      - {alertname: SurrogateOriginFailing, eval_time: 10m}
      - alertname: SurrogateOriginFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {site: shop, severity: critical}
            exp_annotations:
              summary: 'The origin of site shop fails over 5% of its requests.'

  - interval: 1m
    input_series:
      - series: surrogated_statuses_total{instance="paris",class="5xx"}
        values: 0+1x10 60+50x10
      - series: surrogated_statuses_total{instance="paris",class="2xx"}
        values: 0+100x21
    alert_rule_test:
      - {alertname: SurrogateServerErrors, eval_time: 10m}
      - alertname: SurrogateServerErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: paris, severity: warning}
            exp_annotations:
              summary: 'Over 5% of the replies of paris are 5xx.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_site_statuses_total{site="blog",class="5xx"}
        values: 0+0x10 0+1x10
      - series: surrogate_controller_site_statuses_total{site="blog",class="2xx"}
        values: 0+10x21
      - series: surrogate_controller_site_statuses_total{site="shop",class="5xx"}
        values: 0+1x21
      - series: surrogate_controller_site_statuses_total{site="shop",class="2xx"}
        values: 0+1000x21
    alert_rule_test:
      - {alertname: SurrogateSiteErrors, eval_time: 10m}
      - alertname: SurrogateSiteErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {site: blog, severity: warning}
            exp_annotations:
              summary: 'Over 5% of the replies of site blog are 5xx. See surrogatectl logs.'

  - interval: 1m
    input_series:
      - series: surrogated_first_byte_duration_seconds_bucket{instance="paris",source="dynamic",le="0.1"}
        values: 0+100x10 1080+80x10
      - series: surrogated_first_byte_duration_seconds_bucket{instance="paris",source="dynamic",le="1"}
        values: 0+100x21
      - series: surrogated_first_byte_duration_seconds_bucket{instance="paris",source="dynamic",le="+Inf"}
        values: 0+100x21
      - series: surrogated_first_byte_duration_seconds_bucket{instance="paris",source="origin",le="1"}
        values: 0+100x21
      - series: surrogated_first_byte_duration_seconds_bucket{instance="paris",source="origin",le="+Inf"}
        values: 0+100x21
    alert_rule_test:
      - {alertname: SurrogateSlowHits, eval_time: 10m}
      - alertname: SurrogateSlowHits
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: paris, severity: warning}
            exp_annotations:
              summary: 'One hit in 100 on paris waits over 100 ms. See its disk.'

  - interval: 1m
    input_series:
      - series: surrogated_write_failures_total{instance="paris"}
        values: 3x10 4+1x10
    alert_rule_test:
      - {alertname: SurrogateDiskFailing, eval_time: 10m}
      - alertname: SurrogateDiskFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: paris, severity: warning}
            exp_annotations:
              summary: 'paris cannot write objects, so they pass uncached.'

  - interval: 1m
    input_series:
      - series: surrogated_load_ratio{instance="paris"}
        values: 0.8x10 0.95x10
    alert_rule_test:
      - {alertname: SurrogateOverloaded, eval_time: 10m}
      - alertname: SurrogateOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: paris, severity: warning}
            exp_annotations:
              summary: 'A worker of paris is at its limit of CPU or connections.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_push_failed_objects
        values: 0x10 2x10
    alert_rule_test:
      - {alertname: SurrogatePushesFailing, eval_time: 10m}
      - alertname: SurrogatePushesFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 'Some pushes fail. "surrogatectl placements show" says why.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_surrogate_clock_skew_seconds{surrogate="paris"}
        values: 1x10 -9x10
    alert_rule_test:
      - {alertname: SurrogateClockSkew, eval_time: 10m}
      - alertname: SurrogateClockSkew
        eval_time: 20m
        exp_alerts:
          - exp_labels: {surrogate: paris, severity: warning}
            exp_annotations:
              summary: 'The clock of surrogate paris is off by more than 5 s.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_site_certificate_expiry_timestamp_seconds{site="shop"}
        values: 1210260x20
      - series: surrogate_controller_site_certificate_expiry_timestamp_seconds{site="brief"}
        values: 500000x20
      - series: surrogate_controller_acme_host_failing{site="brief",host="brief.test"}
        values: 0x20
    alert_rule_test:
      - {alertname: SurrogateCertificateExpiring, eval_time: 10m}
      - alertname: SurrogateCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: {site: shop, severity: warning}
            exp_annotations:
              summary: 'The certificate of site shop has less than 14 days left.'

  - interval: 1m
    input_series:
      - series: surrogate_controller_acme_host_failing{site="shop",host="shop.test",cause=""}
        values: 0x20
      - series: surrogate_controller_acme_host_failing{site="shop",host="www.shop.test",cause="no_address"}
        values: 1x9 stale
      - series: surrogate_controller_acme_host_failing{site="shop",host="www.shop.test",cause="elsewhere"}
        values: _x10 1x10
    alert_rule_test:
      - {alertname: SurrogateCertificateNotObtained, eval_time: 10m}
      - alertname: SurrogateCertificateNotObtained
        eval_time: 20m
        exp_alerts:
          - exp_labels: {site: shop, host: www.shop.test, severity: warning}
            exp_annotations:
              summary: 'Host www.shop.test of site shop cannot get or renew its certificate.'
              description: >-
                Its DNS does not point here yet. Change its DNS record. For more, run
                "surrogatectl acme status shop", or see /acme on a lone surrogate's admin port.

  - interval: 1m
    input_series:
      - series: surrogate_controller_problem{kind="controller_disk"}
        values: 0x10 1x10
      - series: surrogate_controller_problem{kind="duplicate",subject="paris"}
        values: _x11 1x10
      - series: surrogate_controller_problem{kind="down",subject="tokyo"}
        values: 1x20
    alert_rule_test:
      - {alertname: SurrogateDiskShort, eval_time: 10m}
      - {alertname: SurrogateProblem, eval_time: 10m}
      - alertname: SurrogateDiskShort
        eval_time: 20m
        exp_alerts:
          - exp_labels: {kind: controller_disk, severity: warning}
            exp_annotations:
              summary: 'The disk of the controller lacks room. Free some space.'
      - alertname: SurrogateProblem
        eval_time: 20m
        exp_alerts:
          - exp_labels: {kind: duplicate, subject: paris, severity: warning}
            exp_annotations:
              summary: 'paris has a problem of the kind duplicate. "surrogatectl status" says what to do.'
