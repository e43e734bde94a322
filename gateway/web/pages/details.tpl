<details class="foot days"><summary>{{summary}}</summary>
% include("table")
</details>
