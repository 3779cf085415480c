package scim

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/valyala/fastjson"
)

// Any page gives attributes that are JSON, with no password among them.
func FuzzPages(f *testing.F) {
	f.Add([]byte(`{"totalResults": "1", "Resources": [{"id": 1, "userName": "a\u00e9", "PassWord": "x", "active": "False", "groups": {"value": "g"},
		"members": [{"$ref": "/Users/1"}, "2"], "` + enterpriseSchema + `": {"department": [1e3, null]}}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		root, err := fastjson.ParseBytes(body)
		if err != nil || fastjson.ValidateBytes(body) != nil {
			return
		}
		got, _ := pageOf(root)
		service := Service{}
		for _, resource := range got.resources {
			stored := appendObject(nil, service.modelAttributes(resource))
			service.readUser("id", resource, stored)
			service.readGroup("id", resource)
			var attributes map[string]json.RawMessage
			if err := json.Unmarshal(stored, &attributes); err != nil {
				t.Fatalf("%s gives %s: %v", body, stored, err)
			}
			for name := range attributes {
				if bytes.EqualFold([]byte(name), []byte("password")) {
					t.Fatalf("%s keeps its password", body)
				}
			}
		}
	})
}
