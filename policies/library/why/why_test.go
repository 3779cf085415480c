package why_test

import (
	"testing"

	"overrule/policies/engine/tellingtest"
)

func TestExamples(t *testing.T) { tellingtest.Run(t) }
