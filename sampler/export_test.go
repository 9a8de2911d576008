package sampler

// StatisticsBytes is Bytes without the points themselves.
func (s *Sampler) StatisticsBytes() int64 { return s.Bytes() - s.pointBytes(s.Len()) }
