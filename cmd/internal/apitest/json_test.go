package apitest

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
)

const sample = `{"system": {"id": "app", "gone": null, "stacks": [{"id": "a", "n": 1}, {"id": "b"}], "labels": []}}`

// recorder is a test that notes its failures instead of reporting them.
type recorder struct {
	testing.TB
	failures []string
}

func (r *recorder) Errorf(format string, args ...any) {
	r.failures = append(r.failures, fmt.Sprintf(format, args...))
}

func (r *recorder) Fatalf(format string, args ...any) {
	r.Errorf(format, args...)
	runtime.Goexit()
}

// failureOf returns what an assertion about the sample fails with, or "" if it passes.
func failureOf(t *testing.T, assert func(JSON)) string {
	r := &recorder{TB: t}
	var running sync.WaitGroup
	running.Go(func() { assert(Parse(r, []byte(sample))) })
	running.Wait()
	return strings.Join(r.failures, "\n")
}

func TestAPathThatLeadsNowhere(t *testing.T) {
	for path, why := range map[string]string{
		"sistem":            `no key "sistem"`,
		"system.name":       `no key "name"`,
		"system.*":          `no key "*"`,
		"system.stacks.2":   `a list of 2 has no item "2"`,
		"system.stacks.-1":  `a list of 2 has no item "-1"`,
		"system.stacks.id":  `a list of 2 has no item "id"`,
		"system.stacks.*.n": `at item 1, there is no key "n"`,
		"system.gone.id":    `"id" is looked up in null`,
		"system.gone.*":     `"*" is looked up in null`,
		"system.id.length":  `"length" is looked up in "app"`,
	} {
		failure := failureOf(t, func(j JSON) { j.Get(path).Is(`null`) })
		for _, part := range []string{path, why, `"id":"app"`} {
			if !strings.Contains(failure, part) {
				t.Errorf("Get(%q) should fail with %q, got %q", path, part, failure)
			}
		}
		if value, found := Parse(t, []byte(sample)).Find(path); found {
			t.Errorf("Find(%q) found %s", path, value)
		}
	}
}

func TestAPathThatLeadsSomewhere(t *testing.T) {
	j := Parse(t, []byte(sample))
	for path, want := range map[string]string{
		"system.gone":        `null`,
		"system.stacks.1.id": `"b"`,
		"system.stacks.*.id": `["a", "b"]`,
		"system.labels.*.id": `[]`,
	} {
		j.Get(path).Is(want)
		value, found := j.Find(path)
		if !found {
			t.Errorf("Find(%q) found nothing", path)
		}
		value.Is(want)
	}
}

func TestAssertionsThatFail(t *testing.T) {
	for says, assert := range map[string]func(JSON){
		`expected a list, got null`:                 func(j JSON) { j.Get("system.gone").Items() },
		`expected a list, got {`:                    func(j JSON) { j.Get("system").Items() },
		`lacks ["secret"], got null`:                func(j JSON) { j.Get("system.gone").Lacks("secret") },
		`did not expect "app"`:                      func(j JSON) { j.Lacks("secret", "app") },
		`expected "secret"`:                         func(j JSON) { j.Has("app", "secret") },
		`want "other"`:                              func(j JSON) { j.Get("system.id").Is(`"other"`) },
		`did not expect "system"`:                   func(j JSON) { j.Omits("system") },
		`did not expect "system.gone"`:              func(j JSON) { j.Omits("system.gone") },
		`no key "sistem"`:                           func(j JSON) { j.Omits("sistem.name") },
		`an object that omits "system.gone.id"`:     func(j JSON) { j.Omits("system.gone.id") },
		`an object that omits "system.stacks.name"`: func(j JSON) { j.Omits("system.stacks.name") },
	} {
		if failure := failureOf(t, assert); !strings.Contains(failure, says) {
			t.Errorf("expected a failure with %q, got %q", says, failure)
		}
	}
}

func TestAssertionsThatPass(t *testing.T) {
	j := Parse(t, []byte(sample))
	j.Omits("errors")
	j.Omits("system.stacks.1.n")
	j.Get("system.labels").Lacks("secret")
	if items := j.Get("system.labels").Items(); len(items) != 0 {
		t.Errorf("an empty list has the items %v", items)
	}
}
