package engine

import (
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

func TestASystemsTestsSeeItsGrants(t *testing.T) {
	system := enginetest.System(allowAll, `test_whole if data.main.main.allowed
test_own if data.metadata.app.features.exceptions.export
test_other if not data.metadata.app.features.exceptions.other`)
	system.Grants = []policies.Grant{{Name: "export"}}
	stack := enginetest.Stack(`enforce contains {"denied": true} if not data.metadata[data.self.metadata.system_id].features.exceptions.export`)
	results, errs := next(t, emptyGraph(), system, stack).RunTests(t.Context(), "app", "", time.Now(), func(string) bool { return true })
	enginetest.Equal(t, errs, "[]")
	enginetest.Equal(t, len(results), "3")
	for _, result := range results {
		enginetest.Equal(t, result.Name+" "+string(result.Status), result.Name+" PASSED")
	}
}
