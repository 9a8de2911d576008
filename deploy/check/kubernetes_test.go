package check

import (
	"path"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

// decode refuses unknown kinds, and unknown, repeated or mistyped fields.
func decode(manifest string) (runtime.Object, error) {
	scheme := runtime.NewScheme()
	groups := runtime.NewSchemeBuilder(appsv1.AddToScheme, corev1.AddToScheme, policyv1.AddToScheme)
	if err := groups.AddToScheme(scheme); err != nil {
		return nil, err
	}
	return runtime.Decode(serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer(), []byte(manifest))
}

func TestWrongManifestsAreCaught(t *testing.T) {
	manifest := read(t, "../kubernetes/base/deployment.yaml")
	for right, wrong := range map[string]string{
		"readinessProbe:":      "readynessProbe:",
		"mountPath:":           "mountpath:",
		"containerPort: 50051": "containerPort: grpc",
		"memory: 2Gi":          "memory: 2GiB",
		"apps/v1":              "apps/v2",
	} {
		if _, err := decode(strings.Replace(manifest, right, wrong, 1)); err == nil {
			t.Errorf("%q passes", wrong)
		}
	}
}

func kustomize(t *testing.T, dir string) []runtime.Object {
	t.Helper()
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	if err != nil {
		t.Fatal(err)
	}
	var objects []runtime.Object
	for _, resource := range built.Resources() {
		object, err := decode(resource.MustYaml())
		if err != nil {
			t.Fatalf("%v: %v", resource.CurId(), err)
		}
		objects = append(objects, object)
	}
	return objects
}

func ofType[T runtime.Object](objects []runtime.Object) (found []T) {
	for _, object := range objects {
		if o, ok := object.(T); ok {
			found = append(found, o)
		}
	}
	return found
}

func TestKubernetes(t *testing.T) {
	for _, overlay := range []string{"single", "replicated"} {
		t.Run(overlay, func(t *testing.T) {
			objects := kustomize(t, "../kubernetes/"+overlay)
			deployment := ofType[*appsv1.Deployment](objects)[0]
			pod := deployment.Spec.Template
			checkPod(t, pod.Spec)
			if label := `app_kubernetes_io_name="` + pod.Labels["app.kubernetes.io/name"] + `"`; !strings.Contains(alerts(t)["RepelDown"], label) {
				t.Errorf("RepelDown does not select %s", label)
			}

			selectors := []labels.Set{deployment.Spec.Selector.MatchLabels}
			for _, budget := range ofType[*policyv1.PodDisruptionBudget](objects) {
				selectors = append(selectors, budget.Spec.Selector.MatchLabels)
			}
			for _, service := range ofType[*corev1.Service](objects) {
				selectors = append(selectors, service.Spec.Selector)
				target := service.Spec.Ports[0].TargetPort.StrVal
				if !slices.ContainsFunc(pod.Spec.Containers[0].Ports, func(p corev1.ContainerPort) bool { return p.Name == target }) {
					t.Errorf("service %s: the container has no port %q", service.Name, target)
				}
			}
			for _, s := range selectors {
				if len(s) == 0 || !s.AsSelector().Matches(labels.Set(pod.Labels)) {
					t.Errorf("the selector %v does not pick the pods", s)
				}
			}
			claims := ofType[*corev1.PersistentVolumeClaim](objects)
			for _, v := range pod.Spec.Volumes {
				if c := v.PersistentVolumeClaim; c != nil && (len(claims) == 0 || claims[0].Name != c.ClaimName || *deployment.Spec.Replicas != 1) {
					t.Errorf("volume %s needs its claim, and exactly one replica", v.Name)
				}
			}
		})
	}
}

func checkPod(t *testing.T, pod corev1.PodSpec) {
	t.Helper()
	c := pod.Containers[0]
	if err := checkArguments(c.Args); err != nil {
		t.Errorf("%q: %v", c.Args, err)
	}
	for _, probe := range []*corev1.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		if err := checkArguments(probe.Exec.Command[1:]); err != nil {
			t.Errorf("%q: %v", probe.Exec.Command, err)
		}
	}
	mounted := make(map[string]bool)
	for _, m := range c.VolumeMounts {
		mounted[m.MountPath] = slices.ContainsFunc(pod.Volumes, func(v corev1.Volume) bool { return v.Name == m.Name })
	}
	set := make(map[string]bool)
	for _, v := range c.Env {
		set[v.Name] = true
		if path.IsAbs(v.Value) && !mounted[path.Dir(v.Value)] {
			t.Errorf("%s names a file that is on no volume", v.Name)
		}
	}
	if !set["REPEL_STORE"] || !set["REPEL_TENANTS_FILE"] || !set["REPEL_TLS_CERT"] || set["REPEL_ALLOW_UNAUTHENTICATED"] {
		t.Error("the server must have a store, tokens and TLS")
	}
	if c.Resources.Limits.Memory().IsZero() {
		t.Error("without a memory limit, the budget would be half of the node's memory")
	}
}
