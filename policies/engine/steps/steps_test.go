package steps_test

import (
	"fmt"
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

// Each helper here uses the one before it several times, so that telling every use would never end.
func TestHelpersThatAreUsedTwiceAreToldOnce(t *testing.T) {
	for _, body := range []string{"h%[1]d; h%[1]d", "h%[1]d == true; true == h%[1]d", "not not_h%[1]d; not not_h%[1]d", "count([1 | h%[1]d]) > 0; [h%[1]d, h%[1]d] != []"} {
		rego := "h0 if input.x == 1\n"
		const levels = 50
		for i := range levels {
			rego += fmt.Sprintf("not_h%[1]d if not h%[1]d\nh%[2]d if { "+body+" }\n", i, i+1)
		}
		told := tellingtest.Tell(t, fmt.Sprintf("%sALLOW if h%d\ninput: {\"x\": 1}\n", rego, levels), optimize.All)
		if !strings.HasPrefix(told, "FIRED: It fired because h50 holds") || len(told) > 200_000 {
			t.Errorf("with %s, got %d bytes: %.300s", body, len(told), told)
		}
	}
}
