package policies_test

import (
	"testing"

	"overrule/policies"
)

func TestAPanicInParallelReachesTheCaller(t *testing.T) {
	defer func() {
		if cause := recover(); cause != "boom" {
			t.Errorf("recovered %v", cause)
		}
	}()
	policies.InParallel(8, func(int) { panic("boom") })
}
