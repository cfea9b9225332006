# Scores a study from a bucket into a bucket, on one GPU. Put in your own image and URLs, then:
#
#   kubectl create secret generic ictal-bucket \
#       --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f deploy/kubernetes-job.yaml
#   kubectl logs -f job/ictal-score
#
# Without a GPU, take the cpu image, and leave out `--device=cuda` and `nvidia.com/gpu`.
apiVersion: batch/v1
kind: Job
metadata:
  name: ictal-score
spec:
  # Each new pod goes on from what the last one had finished.
  backoffLimit: 3
  podFailurePolicy:
    rules:
      # A node that is taken away does not count as a try.
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
  template:
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: ictal
          image: registry.example.org/ictal:cuda
          # With `--device=cuda`, a GPU that does not work is an error, and not a slow run.
          args: [score, "s3://lab/cohort", -o, "s3://lab/results", --device=cuda]
          envFrom:
            - secretRef:
                name: ictal-bucket
          resources:
            limits:
              cpu: "8"
              memory: 16Gi
              nvidia.com/gpu: "1"
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
