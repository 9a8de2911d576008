package check

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"sigs.k8s.io/yaml"
)

const dashboardFile = "../grafana/dashboard.json"

// alerts returns the expression of each alert, by name.
func alerts(t *testing.T) map[string]string {
	t.Helper()
	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, "../prometheus/alerts.yml")), &file); err != nil {
		t.Fatal(err)
	}
	expressions := make(map[string]string)
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			expressions[rule.Alert] = rule.Expr
		}
	}
	return expressions
}

// dashboardQueries returns the panels' queries as Grafana would send them.
func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var file struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, dashboardFile)), &file); err != nil {
		t.Fatal(err)
	}
	variables := strings.NewReplacer("$instance", ".*", "$__rate_interval", "1m")
	for _, panel := range file.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	return queries
}

func TestAlerts(t *testing.T) {
	run(t, "promtool", "check", "config", "../prometheus/prometheus.yml")
	run(t, "promtool", "test", "rules", "../prometheus/alerts_test.yml")
	tests, docs := read(t, "../prometheus/alerts_test.yml"), read(t, "../../docs/operations.md")
	for name := range alerts(t) {
		if !strings.Contains(tests, "alertname: "+name) || !strings.Contains(docs, name) {
			t.Errorf("%s needs a test, and a row in docs/operations.md", name)
		}
	}
}

// Pods that are found by their annotations share a job, of any name, with other programs.
func TestQueriesNeedNoJobName(t *testing.T) {
	for _, q := range slices.AppendSeq(dashboardQueries(t), maps.Values(alerts(t))) {
		if strings.Contains(q, "job=") && !strings.Contains(q, "app_kubernetes_io_name=") {
			t.Errorf("%s depends on the job's name", q)
		}
		if !strings.Contains(q, "repel_") {
			t.Errorf("%s would take in other programs", q)
		}
	}
}

func TestDashboard(t *testing.T) {
	// The decoder returns its list of problems as an error, even if the list is empty.
	problems := func(text string) string {
		if err := new(dashboard.Dashboard).UnmarshalJSONStrict([]byte(text)); err != nil { //nolint:staticcheck // the classic format, which older Grafanas import too
			return err.Error()
		}
		return ""
	}
	text := read(t, dashboardFile)
	if p := problems(text); p != "" {
		t.Error(p)
	}
	if problems(strings.Replace(text, `"gridPos"`, `"grid"`, 1)) == "" {
		t.Error("a misspelt field passes")
	}
	if len(dashboardQueries(t)) == 0 {
		t.Error("the dashboard has no queries")
	}
}
