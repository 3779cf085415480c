package folder_test

import (
	"testing"
	"unicode/utf8"

	"overrule/policies"
	"overrule/policies/folder"
)

// A data file, in any encoding, is refused or gives a value that can be stored and read back.
func FuzzDataFiles(f *testing.F) {
	f.Add([]byte("%YAML 1.2\n---\na: &x {b: [01234, 1.10, 0x1F, yes, ~, 1e3]}\nc: {<<: *x, d: !!str 1}\n"), true)
	f.Add([]byte("\xff\xfe{\x00\"\x00a\x00\"\x00:\x001\x00}\x00"), false)
	f.Fuzz(func(t *testing.T, raw []byte, isYAML bool) {
		text, err := folder.Decode(raw)
		if err != nil {
			return
		}
		if !utf8.ValidString(text) {
			t.Fatalf("%q is decoded as %q", raw, text)
		}
		value, _, refusal := folder.ParseFile(text, isYAML, 100)
		if refusal != nil || value == nil {
			return
		}
		stored := policies.AppendJSON(nil, value)
		if again, err := policies.ParseJSON(stored); err != nil || string(policies.AppendJSON(nil, again)) != string(stored) {
			t.Fatalf("%q is stored as %s, which does not read back: %v", text, stored, err)
		}
	})
}
