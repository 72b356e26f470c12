# Several pods mount each. The archive's file system must have hard links, as NFS and CephFS do.
# They hold five years of 200 trades a second; see "Volumes" in docs/administrators/deployment.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: archive
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1500Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: files
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
