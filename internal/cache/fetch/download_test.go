package fetch

import (
	"context"
	"testing"
)

func TestLastReaderStopsAFillOnlyIfBytesAreStillToCome(t *testing.T) {
	for arrived, stopped := range map[int64]bool{99: true, 100: false} {
		f := &fill{span: Span{End: 100}, arrived: arrived, readers: 1}
		f.ctx, f.cancel = context.WithCancel(t.Context())
		if new(fillTable).leave(f); (f.ctx.Err() != nil) != stopped {
			t.Errorf("with %d of 100 bytes, its context says %v", arrived, f.ctx.Err())
		}
	}
}
