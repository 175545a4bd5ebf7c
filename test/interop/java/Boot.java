package interop;

import org.apache.seata.spring.annotation.GlobalTransactional;
import org.springframework.beans.factory.annotation.Autowired;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.context.annotation.Bean;
import org.springframework.jdbc.core.JdbcTemplate;

/** A Spring Boot application whose data source Seata's starter proxies. */
@EnableAutoConfiguration
public class Boot {
  public static class Accounts {
    @Autowired JdbcTemplate jdbc;

    @GlobalTransactional
    public String withdraw(int amount, boolean fail) {
      jdbc.update("update account set balance = balance - ? where id = 0", amount);
      if (fail) throw new IllegalStateException("planned");
      return "returned";
    }
  }

  @Bean
  public Accounts accounts() {
    return new Accounts();
  }

  public static void main(String[] args) throws Exception {
    Accounts accounts = SpringApplication.run(Boot.class).getBean(Accounts.class);
    Shell.serve((command, words) -> accounts.withdraw(Integer.parseInt(words[0]), Boolean.parseBoolean(words[1])));
  }
}
