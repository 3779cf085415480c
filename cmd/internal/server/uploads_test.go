package server

import (
	"encoding/json"
	"slices"
	"testing"
)

func FuzzAnUploadIsSplitAsADecoderWould(f *testing.F) {
	f.Add([]byte(` [{"a": "]\"", "b": [1, {}]}, 2 ,"x,y"] `))
	f.Fuzz(func(t *testing.T, text []byte) {
		parts, ok := splitJSON(text, '[')
		var items []json.RawMessage
		if json.Unmarshal(text, &items) != nil || items == nil {
			return
		}
		if !ok || !slices.EqualFunc(parts, items, func(part []byte, item json.RawMessage) bool { return string(part) == string(item) }) {
			t.Errorf("%s is split into %q", text, parts)
		}
	})
}
