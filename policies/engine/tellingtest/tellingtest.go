// Package tellingtest runs files of worked examples: some Rego and a request, and how each rule is to be explained.
package tellingtest

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
)

var update = flag.Bool("update", false, "write what the examples give into their files")

// Now is when each example is decided. It is a Wednesday.
var Now = time.Date(2030, time.January, 16, 12, 0, 0, 0, time.UTC)

// Run runs the examples in testdata. Each is a section of a txtar file:
//
//	-- its name --
//	the system's Rego, in which ALLOW and DENY start a rule and LIB is the library's policy package
//	input: {…}
//	=>
//	what is expected
//
// Other parts are `data:`, `features:`, `granted:` (names, each with an optional @ and a duration from Now),
// `stack:`, `library:`, `library data:` and `reads:` (the owners that the viewer reads, if not all).
// A section named "*" has the parts that the later ones of its file leave out.
func Run(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txtar")
	if len(files) == 0 {
		t.Fatal("there are no examples")
	}
	for _, file := range files {
		archive, err := txtar.ParseFile(file)
		if err != nil {
			t.Fatal(err)
		}
		common := ""
		for i, section := range archive.Files {
			if section.Name == "*" {
				common = string(section.Data)
				continue
			}
			given, want, _ := strings.Cut(string(section.Data), "=>\n")
			t.Run(section.Name, func(t *testing.T) {
				got := Tell(t, common+"rego:\n"+given, optimize.All)
				archive.Files[i].Data = []byte(given + "=>\n" + got + "\n")
				if !*update && got != strings.TrimRight(want, "\n")+"\n" {
					t.Errorf("got\n%swant\n%s", got, want)
				}
				if plain := Tell(t, common+"rego:\n"+given, 0); plain != got {
					t.Errorf("with no shortcuts, got\n%sand not\n%s", plain, got)
				}
			})
		}
		if *update {
			if err := os.WriteFile(file, txtar.Format(archive), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
}

var partNames = []string{"rego", "input", "data", "features", "granted", "stack", "library", "library data", "reads"}

var shorthand = strings.NewReplacer(
	"ALLOW", `enforce contains {"allowed": true}`,
	"DENY", `enforce contains {"denied": true}`,
	"LIB", `data.global.systemtypes["entitlements:1.0"].library.policy`,
)

func partsOf(example string) map[string]string {
	parts := map[string]string{}
	current := "rego"
	for line := range strings.Lines(shorthand.Replace(example)) {
		if name, rest, _ := strings.Cut(line, ":"); slices.Contains(partNames, name) {
			current = name
			parts[current] = ""
			line = strings.TrimLeft(rest, " \n")
		}
		parts[current] += line
	}
	return parts
}

// Decide decides one example.
func Decide(t *testing.T, example string, shortcuts optimize.Shortcuts) (*engine.Decision, engine.Reader) {
	t.Helper()
	parts := partsOf(example)
	system := enginetest.System(parts["rego"])
	owners := map[string]*policies.Owner{"app": system}
	if parts["data"] != "" {
		enginetest.WithData(system, parts["data"])
	}
	if parts["features"] != "" {
		enginetest.WithFeatures(system, parts["features"])
	}
	for _, granted := range slices.Sorted(strings.FieldsSeq(parts["granted"])) {
		name, lasts, _ := strings.Cut(granted, "@")
		grant := policies.Grant{Name: name}
		if duration, err := time.ParseDuration(lasts); err == nil {
			grant.ExpiresAt = new(Now.Add(duration))
		}
		system.Grants = append(system.Grants, grant)
	}
	if parts["stack"] != "" {
		owners["guard"] = enginetest.Stack(parts["stack"])
	}
	if parts["library"] != "" {
		owners["lib"] = enginetest.WithData(enginetest.Library(parts["library"]), parts["library data"])
	}
	limits := policies.DefaultLimits()
	limits.Evaluation = time.Minute
	graph, failures := engine.NewGraphWith(&limits, shortcuts).Next(t.Context(), owners)
	if len(failures) > 0 {
		t.Fatal(failures[0].Errors)
	}
	reads := func(id string) bool {
		return parts["reads"] == "" || slices.Contains(strings.Fields(parts["reads"]), id)
	}
	return graph.Decide(t.Context(), graph.Systems.Get("app"), enginetest.Value(parts["input"]), Now), reads
}

// Tell writes out how each rule of an example is explained: its summary, and then its steps, with + for one that held.
func Tell(t *testing.T, example string, shortcuts optimize.Shortcuts) string {
	t.Helper()
	decision, reads := Decide(t, example, shortcuts)
	var text strings.Builder
	for i := range decision.Layers {
		rules, _ := decision.Explain(t.Context(), &decision.Layers[i])
		for _, rule := range rules {
			told := decision.Tell(t.Context(), &decision.Layers[i], rule, reads)
			fmt.Fprintf(&text, "%s: %s\n", rule.Status, told.Summary)
			for _, step := range told.Steps {
				fmt.Fprintf(&text, "%s%s ", strings.Repeat("  ", step.Depth), map[bool]string{true: "+", false: "-"}[step.Held])
				if step.Expression != nil {
					fmt.Fprintf(&text, "%d: ", step.Expression.Location.Line)
				}
				text.WriteString(step.Summary)
				for _, value := range step.Values {
					shown := []byte("undefined")
					if value.Defined() {
						shown = policies.AppendJSON(nil, value.Value)
					}
					fmt.Fprintf(&text, " | %s=%s", value.Name, shown)
				}
				text.WriteString("\n")
			}
		}
	}
	return text.String()
}
