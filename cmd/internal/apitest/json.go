package apitest

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"overrule/policies"
)

// JSON is part of an answer, and the test that it belongs to.
type JSON struct {
	t     testing.TB
	Value any
}

// Parse reads JSON with every digit of its numbers.
func Parse(t testing.TB, text []byte) JSON {
	t.Helper()
	var value any
	if err := policies.DecodeJSON(text, &value); err != nil {
		t.Fatalf("%v in %.500s", err, text)
	}
	return JSON{t, value}
}

// Get follows a path such as "stacks.0.id". A * goes through every item of a list.
func (j JSON) Get(path string) JSON {
	key, rest, more := strings.Cut(path, ".")
	next := JSON{t: j.t}
	switch value := j.Value.(type) {
	case map[string]any:
		next.Value = value[key]
	case []any:
		if key == "*" {
			items := []any{}
			for _, item := range j.Items() {
				items = append(items, item.Get(rest).Value)
			}
			return JSON{j.t, items}
		}
		if i, err := strconv.Atoi(key); err == nil && i < len(value) {
			next.Value = value[i]
		}
	}
	if more {
		return next.Get(rest)
	}
	return next
}

// Items are a list's items.
func (j JSON) Items() (items []JSON) {
	list, _ := j.Value.([]any)
	for _, item := range list {
		items = append(items, JSON{j.t, item})
	}
	return items
}

// String is a string as it is, and anything else as JSON.
func (j JSON) String() string {
	if text, ok := j.Value.(string); ok {
		return text
	}
	return j.encoded()
}

func (j JSON) encoded() string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(j.Value); err != nil {
		j.t.Fatal(err)
	}
	return strings.TrimSpace(text.String())
}

// Int is a number.
func (j JSON) Int() int {
	j.t.Helper()
	n, err := strconv.Atoi(j.String())
	if err != nil {
		j.t.Fatalf("expected a number, got %s", j)
	}
	return n
}

// Is fails the test unless the value is the expected JSON.
func (j JSON) Is(expected string) {
	j.t.Helper()
	if want := Parse(j.t, []byte(expected)); j.encoded() != want.encoded() {
		j.t.Errorf("\n got %.3000s\nwant %.3000s", j.encoded(), want.encoded())
	}
}

// Has fails the test unless the value's text holds each of some parts.
func (j JSON) Has(parts ...string) {
	j.t.Helper()
	for _, part := range parts {
		if !strings.Contains(j.String(), part) {
			j.t.Errorf("expected %q in %.3000s", part, j)
		}
	}
}

// Lacks fails the test if the value's text holds any of some parts.
func (j JSON) Lacks(parts ...string) {
	j.t.Helper()
	for _, part := range parts {
		if strings.Contains(j.String(), part) {
			j.t.Errorf("did not expect %q in %.3000s", part, j)
		}
	}
}

// Unordered is the value with every list sorted.
func (j JSON) Unordered() JSON {
	switch value := j.Value.(type) {
	case map[string]any:
		sorted := maps.Clone(value)
		for key, item := range value {
			sorted[key] = JSON{j.t, item}.Unordered().Value
		}
		return JSON{j.t, sorted}
	case []any:
		sorted := make([]any, len(value))
		for i, item := range j.Items() {
			sorted[i] = item.Unordered().Value
		}
		slices.SortFunc(sorted, func(a, b any) int { return strings.Compare(JSON{j.t, a}.encoded(), JSON{j.t, b}.encoded()) })
		return JSON{j.t, sorted}
	}
	return j
}
