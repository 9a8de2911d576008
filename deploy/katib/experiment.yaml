# Tunes a formula that stands in for a training job. Its lowest loss is 0.
apiVersion: kubeflow.org/v1beta1
kind: Experiment
metadata:
  name: repel-example
  namespace: kubeflow
spec:
  algorithm:
    algorithmName: repel
    algorithmSettings:
      - {name: random_state, value: "1"}
  objective:
    type: minimize
    objectiveMetricName: loss
  parallelTrialCount: 4
  maxTrialCount: 48
  maxFailedTrialCount: 16
  parameters:
    - name: rate
      parameterType: double
      feasibleSpace: {min: "0.00001", max: "1", distribution: logUniform}
    - name: dropout
      parameterType: double
      feasibleSpace: {min: "0", max: "0.6", step: "0.05", distribution: normal}
    - name: layers
      parameterType: int
      feasibleSpace: {min: "1", max: "12"}
    - name: batch
      parameterType: discrete
      feasibleSpace: {list: ["16", "32", "64", "128"]}
    - name: optimizer
      parameterType: categorical
      feasibleSpace: {list: [sgd, adam, lion]}
  trialTemplate:
    primaryContainerName: train
    trialParameters:
      - {name: rate, reference: rate}
      - {name: dropout, reference: dropout}
      - {name: layers, reference: layers}
      - {name: batch, reference: batch}
      - {name: optimizer, reference: optimizer}
    trialSpec:
      apiVersion: batch/v1
      kind: Job
      spec:
        backoffLimit: 0
        template:
          metadata:
            annotations:
              sidecar.istio.io/inject: "false" # a sidecar would keep the job from ending
          spec:
            restartPolicy: Never
            containers:
              - name: train
                image: python:3.12-slim
                # Katib's metrics collector joins a command's words into one line for the shell,
                # without quoting them. So the script travels in a variable.
                command: [sh, -c, 'python3 -c "$SCRIPT"']
                env:
                  - name: SCRIPT
                    value: |
                      import math
                      rate = ${trialParameters.rate}
                      if rate > 0.3:
                          raise SystemExit('diverged')
                      loss = (math.log10(rate) + 2.5) ** 2
                      loss += 10 * (${trialParameters.dropout} - 0.2) ** 2
                      loss += (${trialParameters.layers} - 8) ** 2 / 10
                      loss += math.log2(${trialParameters.batch} / 64) ** 2 / 4
                      loss += dict(sgd=1, adam=0, lion=0.5)['${trialParameters.optimizer}']
                      print('loss=%.9f' % loss)
