package server

import (
	"reflect"
	"testing"
)

var usualBodies = []string{
	`{"query":"{ revision }"}`,
	` {"operationName": null, "query": "a\n\"b\"\\\/é", "variables": {"a": [1, -0.10e+3, 12345678901234567890, true, false, null, {}, []], "a": 2, "b\t": {"c": ""}}} `,
	`{"query": "a", "query": "b", "operationName": "c", "operationName": null, "extensions": {"persistedQuery": {"version": 1}}}`,
}

func TestTheUsualBodiesAreReadQuickly(t *testing.T) {
	for _, body := range usualBodies {
		if _, isUsual := readUsualParams([]byte(body)); !isUsual {
			t.Errorf("%s is left to encoding/json", body)
		}
	}
}

func FuzzBothParsersReadABodyAlike(f *testing.F) {
	for _, body := range append([]string{
		`{"Query": "a"}`, `{"query": null}`, `{"variables": {"a": 1}, "variables": {"b": 2}}`, `{"variables": {"a": 1}, "variables": null}`, `{"query": "a"} x`,
		`{"variables": {"a": "\ud800"}}`, "{\"variables\": {\"a\": \"\xff1\"}}", "{\"query\": \"a\nb\"}", "{\"variables\": {\"a\nb\": 1}}", `{"variables": {"a\q": 1}}`,
		`{"variables": {"a": NaN}}`, `{"variables": {"a": 01}}`, `{"variables": {"a": 1.}}`, `{"query": "\q"}`, "\ufeff{}", `[]`, ``,
	}, usualBodies...) {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		quick, isUsual := readUsualParams(body)
		if !isUsual {
			return
		}
		var plain requestParams
		if err := decodeBody(body, &plain); err != nil || !reflect.DeepEqual(quick, plain) {
			t.Errorf("%q is read as %#v, and by encoding/json as %#v (%v)", body, quick, plain, err)
		}
	})
}
