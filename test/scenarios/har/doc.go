// Package har tests `potluck rules suggest` on what real browsers save of the mock platforms.
package har
