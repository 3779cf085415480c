package steps_test

import (
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"overrule/policies/engine/optimize"
	"overrule/policies/engine/tellingtest"
)

func TestExamples(t *testing.T) { tellingtest.Run(t) }

// The examples could be rewritten with a secret in them, and still pass.
func TestNoExampleOfSecretsShowsOne(t *testing.T) {
	archive, err := txtar.ParseFile("testdata/secrets.txtar")
	if err != nil {
		t.Fatal(err)
	}
	common := string(archive.Files[0].Data)
	for _, example := range archive.Files[1:] {
		given, _, _ := strings.Cut(string(example.Data), "=>\n")
		if told := tellingtest.Tell(t, common+"rego:\n"+given, optimize.All); strings.Contains(told, "SECRET") {
			t.Errorf("%s shows a secret:\n%s", example.Name, told)
		}
		if told := tellingtest.Tell(t, common+"rego:\n"+given+"reads: app guard lib\n", optimize.All); !strings.Contains(told, "SECRET") {
			t.Errorf("%s has no secret to show:\n%s", example.Name, told)
		}
	}
}
