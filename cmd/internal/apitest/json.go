package apitest

import (
	"encoding/json"
	"fmt"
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
// It fails the test if the path leads nowhere, so a null that it returns is really there.
func (j JSON) Get(path string) JSON {
	j.t.Helper()
	value, err := j.follow(strings.Split(path, "."))
	if err != nil {
		j.t.Fatalf("cannot get %q: %v in %.3000s", path, err, j.encoded())
	}
	return JSON{j.t, value}
}

// Find is Get for what may be missing. A null that is there is found.
func (j JSON) Find(path string) (JSON, bool) {
	value, err := j.follow(strings.Split(path, "."))
	return JSON{j.t, value}, err == nil
}

// Omits fails the test unless all but the last key of a path leads to an object, which does not have that key.
func (j JSON) Omits(path string) {
	j.t.Helper()
	parent := j
	key := path
	if dot := strings.LastIndex(path, "."); dot >= 0 {
		parent = j.Get(path[:dot])
		key = path[dot+1:]
	}
	object, isObject := parent.Value.(map[string]any)
	if !isObject {
		j.t.Fatalf("expected an object that omits %q, got %.3000s", path, parent.encoded())
	}
	if _, found := object[key]; found {
		j.t.Errorf("did not expect %q in %.3000s", path, j.encoded())
	}
}

func (j JSON) follow(keys []string) (any, error) {
	if len(keys) == 0 {
		return j.Value, nil
	}
	key := keys[0]
	rest := keys[1:]
	switch value := j.Value.(type) {
	case map[string]any:
		member, found := value[key]
		if !found {
			return nil, fmt.Errorf("there is no key %q", key)
		}
		return JSON{j.t, member}.follow(rest)
	case []any:
		if key == "*" {
			return j.followEach(rest)
		}
		i, err := strconv.Atoi(key)
		if err != nil || i < 0 || i >= len(value) {
			return nil, fmt.Errorf("a list of %d has no item %q", len(value), key)
		}
		return JSON{j.t, value[i]}.follow(rest)
	}
	return nil, fmt.Errorf("%q is looked up in %.100s", key, j.encoded())
}

func (j JSON) followEach(keys []string) (any, error) {
	values := []any{}
	for i, item := range j.Items() {
		value, err := item.follow(keys)
		if err != nil {
			return nil, fmt.Errorf("at item %d, %w", i, err)
		}
		values = append(values, value)
	}
	return values, nil
}

// Items are a list's items. It fails the test on anything but a list.
func (j JSON) Items() (items []JSON) {
	j.t.Helper()
	list, isList := j.Value.([]any)
	if !isList {
		j.t.Fatalf("expected a list, got %.3000s", j.encoded())
	}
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

// Lacks fails the test if the value's text holds any of some parts. It also
// fails on null, which lacks everything and so proves nothing.
func (j JSON) Lacks(parts ...string) {
	j.t.Helper()
	if j.Value == nil {
		j.t.Errorf("expected a value that lacks %q, got null", parts)
		return
	}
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
