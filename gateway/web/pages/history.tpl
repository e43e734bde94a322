<section class="card">
<div class="picker">
<div class="segments">
% for name in periods:
<a href="?period={{name}}&amp;date={{within}}"{{!' aria-current="true"' if name == period.name else ''}}>{{w(f"history.{name}")}}</a>
% end
</div>
<div class="stepper">
<a class="button" rel="prev" href="?period={{period.name}}&amp;date={{earlier}}" aria-label="{{w('history.earlier')}}">&lsaquo;</a>
<h2>{{title}}</h2>
% if later:
<a class="button" rel="next" href="?period={{period.name}}&amp;date={{later}}" aria-label="{{w('history.later')}}">&rsaquo;</a>
% else:
<span class="button off" aria-hidden="true">&rsaquo;</span>
% end
</div>
</div>
% if chart:
% include("figures")
{{!chart}}
<p class="foot"><a class="button" download href="api/v1/history.csv?period={{period.name}}&amp;date={{period.first}}">{{!icon("down")}}{{w("history.download")}}</a></p>
% else:
<p class="empty">{{w("history.empty")}}</p>
% end
% if doubtful:
<small class="foot">{{w("history.no-clock")}}</small>
% end
</section>
% if len(table) > 1:
<section class="card">
<h2>{{w("history.days")}}</h2>
% include("table")
</section>
% end
% if events:
<section id="events" class="card">
<h2>{{w("history.events")}}</h2>
<ul class="events">
% for time_s, text in events:
<li><time>{{w.day(time_s)}}, {{w.clock(time_s)}}</time><span>{{text}}</span></li>
% end
</ul>
</section>
% end
